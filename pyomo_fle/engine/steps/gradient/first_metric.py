"""The metric of a descent's first step, from whatever is already known of the curvature."""

import math

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import eigen, length
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.steps.gradient.frame import Frame, Trial
from pyomo_fle.engine.steps.gradient.metric import DenseMetric, LimitedMetric, Metric

_LARGEST_DENSE = 100
# Curvatures that are known may ask for a first step of up to this many radii along each axis.
_LONGEST_STEP = 10.0
_FLATTEST = 1e-12


def first_metric(
    frame: Frame, at: Trial, gradient: Vector, radius: float, hessian: Table | None
) -> Metric | None:
    """None if there is no slope."""
    slope, size = length(gradient * frame.unblocked(gradient)) or length(gradient), len(gradient)
    if not (slope and 0 < radius / slope < math.inf):
        return None
    axes, curvatures = None, _along_axes(frame, at, gradient)
    if hessian is not None and size <= _LARGEST_DENSE and np.isfinite(hessian).all():
        curvatures, axes = eigen(hessian * np.outer(frame.units, frame.units))
        curvatures, gradient = np.abs(curvatures), gradient @ axes
    informed = curvatures is not None and bool(curvatures.any())
    if curvatures is not None and informed:
        least = np.abs(gradient) / (_LONGEST_STEP * radius)
        scales = 1 / np.maximum(np.maximum(curvatures, least), _FLATTEST * curvatures.max())
    else:
        scales = np.full(size, radius / slope)
    if size > _LARGEST_DENSE:
        return LimitedMetric(scales)
    return DenseMetric(np.eye(size) if axes is None else axes, scales, informed=informed)


def _along_axes(frame: Frame, at: Trial, gradient: Vector) -> Vector | None:
    """From a survey's polls around this very point, if the merit curves upward along most."""
    curvatures = np.full(len(gradient), math.nan)
    for record in frame.context.archive.records[-3 * len(gradient) :]:
        offset = record.x / frame.units - at.point
        if len(moved := np.flatnonzero(offset)) == 1:
            rise = record.objective - at.record.objective - gradient @ offset
            curvatures[moved] = 2 * rise / offset[moved] ** 2
    upward = curvatures > 0
    if 2 * upward.sum() <= len(gradient) or frame.centre.value != at.record.objective:
        return None
    return np.where(upward, curvatures, np.median(curvatures[upward]))
