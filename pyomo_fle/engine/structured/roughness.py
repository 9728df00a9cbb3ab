"""Telling a kink or noise in a box from a smooth box that the model merely fits badly."""

import numpy as np

from pyomo_fle.engine.structured.boxes import Record
from pyomo_fle.engine.structured.matrices import EPSILON, largest
from pyomo_fle.engine.structured.workspace import Workspace

# Halfway along a step, a smooth output has left its tangent by at most a quarter of what it has
# at the end. Past a kink it is up to a half, and noise gives anything.
_SMOOTH_SHARES = (-0.05, 0.35)
_SLOPE_ERROR = 1e-5
_ROUNDOFF = 100 * EPSILON


def is_rough(work: Workspace, middle: Record, end: Record) -> bool:
    """Judge a short step from the centre, where the slopes must have been measured."""
    if not (work.informs(middle) and work.informs(end)):
        return False
    centre, length = work.centre, work.distance(end.x)
    for group, model in zip(work.layout.groups, work.surrogate.models, strict=True):
        values = centre.sample.outputs[group.outputs]
        halfway, whole = (
            record.sample.outputs[group.outputs]
            - values
            - model.gradients @ (record.rows - centre.rows)[group.rows]
            for record in (middle, end)
        )
        step = largest((end.rows - centre.rows)[group.rows])
        slopes, bends = (
            np.abs(part).reshape(len(values), -1).max(axis=1, initial=0.0)
            for part in (model.gradients, model.hessians)
        )
        errors = _SLOPE_ERROR * (np.abs(values) * length + slopes * step)
        errors += _SLOPE_ERROR * bends * step * step / length + _ROUNDOFF * np.abs(values)
        shares = (halfway / whole)[np.abs(whole) > errors]
        if ((shares < _SMOOTH_SHARES[0]) | (shares > _SMOOTH_SHARES[1])).any():
            return True
    return False
