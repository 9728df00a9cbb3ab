"""The typical size of each variable."""

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector

# Starting values closer together than this factor say little about the variables' scales.
_TELLING_SPREAD = 100.0


def variable_units(problem: Problem) -> Vector:
    """From the user's scaling factors, else from the start, and never wider than the box."""
    stated = np.full(problem.size, np.nan) if problem.units is None else problem.units
    unstated = np.isnan(stated)
    units = stated.copy()
    units[unstated] = _from_start(np.abs(problem.start[unstated]))
    return np.minimum(units, problem.upper - problem.lower)


def _common_size(known: Vector) -> float:
    largest = float(known.max()) if len(known) else 1.0
    return largest if largest < 1 / _TELLING_SPREAD else max(largest, 1.0)


def _from_start(sizes: Vector) -> Vector:
    known = sizes[sizes > 0]
    if len(known) and known.max() >= _TELLING_SPREAD * known.min():
        return np.where(sizes > 0, sizes, np.median(known))
    return np.full(len(sizes), _common_size(known))
