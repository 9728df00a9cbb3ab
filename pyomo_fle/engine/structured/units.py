"""The size below which a variable counts as small."""

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector

_TELLING_START = 0.05


def least_units(problem: Problem) -> Vector:
    """From the user's scaling factors, else 1, unless the start or the bounds tell of less."""
    sizes = np.abs(problem.start)
    units = np.where((sizes > 0) & (sizes < _TELLING_START), sizes, 1.0)
    if problem.units is not None:
        units = np.where(np.isnan(problem.units), units, problem.units)
    return np.minimum(units, problem.upper - problem.lower)
