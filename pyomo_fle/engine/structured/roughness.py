"""Telling a kink or noise in a box from a smooth box that the model merely fits badly."""

from collections.abc import Sequence

import numpy as np

from pyomo_fle.engine.structured.boxes import DIFFERENCE_STEP, Record
from pyomo_fle.engine.structured.matrices import EPSILON, finite, largest
from pyomo_fle.engine.structured.workspace import Workspace

_SLOPE_ERROR = 1e-5
_ROUNDOFF = 100 * EPSILON
# A fitted curvature above this many times an output's range comes from the kink itself.
_STEEPEST = 100.0


def is_rough(work: Workspace, ends: Sequence[Record], share: float) -> bool:
    """Evaluate a `share` of the way from the centre to each end, and compare.

    There a smooth output has left its tangent by `share**2` of what it has at the end, but past a
    kink by up to `share`. The slopes must have been measured at or beside the centre.
    """
    x, ends = work.centre.x, [end for end in ends if work.informs(end)]
    inner = work.evaluate([work.polytope.repair(x + share * (end.x - x)) for end in ends])
    return any(
        work.informs(near) and _leaves_early(work, near, end, share)
        for near, end in zip(inner, ends, strict=True)
    )


def _leaves_early(work: Workspace, near: Record, end: Record, share: float) -> bool:
    centre = work.centre
    outputs = finite(
        np.array([record.sample.outputs - centre.sample.outputs for record in work.records])
    )
    for group, model in zip(work.layout.groups, work.surrogate.models, strict=True):
        values = centre.sample.outputs[group.outputs]
        gradients = model.slopes(centre.rows[group.rows])
        stale = largest((centre.rows[group.rows] - model.origin) / model.units)
        steps = [(record.rows - centre.rows)[group.rows] for record in (near, end)]
        early, late = (
            record.sample.outputs[group.outputs] - values - gradients @ step
            for record, step in zip((near, end), steps, strict=True)
        )
        units, length = model.units, largest(steps[0] / model.units)
        slopes, bends = (
            np.abs(part).reshape(len(values), -1).max(axis=1, initial=0.0)
            for part in (gradients * units, model.hessians * np.outer(units, units))
        )
        bends = np.minimum(bends, _STEEPEST * np.abs(outputs[:, group.outputs]).max(axis=0))
        errors = _SLOPE_ERROR * length * (np.abs(values) + slopes + bends)
        errors += stale * bends * length + _ROUNDOFF * (
            np.abs(values) + slopes + bends * DIFFERENCE_STEP
        )
        if (np.abs(early) > share**1.5 * np.abs(late) + errors).any():
            return True
    return False
