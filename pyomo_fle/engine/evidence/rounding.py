"""The last digit of outputs that were printed, or computed in single precision."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table, finite

# A difference is a whole number of steps to within this share of one.
_WHOLE = 1e-4
# Beyond so many steps in a value, floating point could not tell.
_MOST_STEPS = 1e10


def rounding_errors(values: Table) -> Vector:
    """For each column, the deviation that rounding to its last decimal or binary digit causes.

    It is 0 where there is no such digit, or fewer than three different values to show it.
    """
    values = np.where(np.isfinite(values), values, values[0])
    gaps = finite(np.diff(np.sort(values, axis=0), axis=0))
    finest, steps = np.abs(values).max(axis=0) / _MOST_STEPS, np.zeros(values.shape[1])
    least = np.where(gaps > finest, gaps, np.inf).min(axis=0, initial=np.inf)
    for base in (10.0, 2.0):
        powers = np.arange(np.ceil(np.log(_MOST_STEPS) / np.log(base)))[:, None]
        tried = base ** (np.rint(np.log(least) / np.log(base)) - powers)
        counts = gaps[:, None, :] / tried
        whole = (np.abs(counts - np.rint(counts)) < _WHOLE).all(axis=0) & (tried > finest)
        steps = np.maximum(steps, np.where(whole, tried, 0.0).max(axis=0))
    return np.where((gaps > finest).sum(axis=0) > 1, steps / np.sqrt(12), 0.0)
