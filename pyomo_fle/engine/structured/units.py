"""The size below which a variable counts as small."""

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.structured.boxes import Point
from pyomo_fle.engine.structured.matrices import finite
from pyomo_fle.engine.structured.workspace import Workspace

_TELLING_START = 0.05
# A start below this may only stand for zero. A true unit changes some row by this share.
_DOUBTFUL_START = 5e-3
_CLEAR_CHANGE = 0.01
_FAINT_CHANGE = 1e-6
_WIDENING = (3.0, 1e3)


def least_units(problem: Problem) -> Vector:
    """From the user's scaling factors, else 1, unless the start or the bounds tell of less."""
    sizes = np.abs(problem.start)
    units = np.where((sizes > 0) & (sizes < _TELLING_START), sizes, 1.0)
    if problem.units is not None:
        units = np.where(np.isnan(problem.units), units, problem.units)
    return np.minimum(units, problem.upper - problem.lower)


def widen_doubtful_units(work: Workspace) -> None:
    """Try each tiny unit that came from the start, and widen it until the model feels it."""
    problem, units = work.search.problem, work.least_units.copy()
    widest = np.minimum(problem.upper - problem.lower, 1.0)
    doubtful = (units < _DOUBTFUL_START) & (units == np.abs(problem.start)) & (units < widest)
    if problem.units is not None:
        doubtful &= np.isnan(problem.units)
    for index in np.flatnonzero(doubtful).tolist():
        while units[index] < widest[index] and (factor := _shortfall(work, index, units[index])):
            units[index] = min(factor * units[index], widest[index])
    work.least_units = units


def _shortfall(work: Workspace, index: int, unit: float) -> float:
    """By which factor to widen a unit, or 0 if a step of that size is felt."""
    problem, centre, x = work.search.problem, work.centre, work.centre.x.copy()
    upward = problem.upper[index] - x[index] >= x[index] - problem.lower[index]
    x[index] += unit if upward else -unit
    if work.layout.feeds_a_box[index]:
        point: Point = work.evaluate([work.polytope.project(x)])[0]
    else:
        point = work.lift(x, centre.sample.outputs)
    limits = np.maximum(np.abs(finite(work.limits.lower)), np.abs(finite(work.limits.upper)))
    before, after = (rows[: 1 + len(limits)] for rows in (centre.rows, point.rows))
    sizes = np.maximum(np.maximum(np.abs(before), np.abs(after)), np.append(0.0, limits))
    changes = finite(np.abs(after - before) / sizes)
    # Differences would lose such a change of the objective in rounding.
    faint = changes[0] < _FAINT_CHANGE and (changes[0] > 0 or unit < _FAINT_CHANGE**2)
    change = changes[0] if faint else changes.max()
    if change >= _CLEAR_CHANGE or not np.isfinite(after).all():
        return 0.0
    return float(np.clip(_WIDENING[0] * _CLEAR_CHANGE / change, *_WIDENING))
