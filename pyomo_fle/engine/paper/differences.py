"""Finite-difference gradients that stay inside the bounds."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.paper.search import Search


def forward_gradient(search: Search, steps: Vector | float) -> Vector:
    """One batch of one-sided differences at the iterate.

    A difference goes backward where a bound or a failed evaluation blocks it. An entry is NaN
    where neither side has a value.
    """
    x, problem = search.x, search.problem
    # A step below the spacing of floats at x would not move it.
    steps = np.maximum(steps, np.spacing(np.abs(x)))
    gradient = np.full(len(x), math.nan)
    for ends in problem.difference_ends(x, steps):
        missing = np.flatnonzero(~np.isfinite(gradient) & (ends != x))
        if len(missing):
            values = search.gateway.values(_coordinate_points(x, ends, missing))
            gradient[missing] = (values - search.value) / (ends - x)[missing]
    return np.where(np.isfinite(gradient), gradient, math.nan)


def _coordinate_points(x: Vector, ends: Vector, indices: NDArray[np.intp]) -> Iterator[Vector]:
    for index in indices:
        point = x.copy()
        point[index] = ends[index]
        yield point
