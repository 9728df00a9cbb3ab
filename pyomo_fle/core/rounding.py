"""Rounds a point to the digits that its fields hold, within the bounds and the linear rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pyomo_fle.core.program import Vector

if TYPE_CHECKING:
    from pyomo_fle.core.problem import Problem

# 0.1 + 0.2 <= 0.3 holds, though not in floats.
_ROUNDING = 1e-14
# One step of each variable undoes its rounding. Where rows meet, a few more may be needed.
_STEPS_PER_VARIABLE = 3


def rounded(problem: Problem, asked: Vector, lower: Vector, upper: Vector) -> Vector:
    """The limits are values that the fields hold.

    Where the nearest such point breaks a linear row, it moves one last digit at a time, for as long
    as that helps. No row need hold better than it did at `asked`.
    """
    asked = np.minimum(np.maximum(asked, lower), upper)
    x, matrix = asked.copy(), problem.matrix
    for index, digits in problem.digits.items():
        x[index] = digits.nearest(x[index])
    if matrix is None or not np.isfinite(x).all() or (x == asked).all():
        return x
    sizes = abs(matrix)
    allowed = problem.linear.violations(matrix @ asked) + _ROUNDING * (sizes @ abs(x))
    spacings = problem.resolution(x)
    units, spacings = sizes @ spacings, np.where(spacings > 0, spacings, np.inf)

    def excess(point: Vector) -> float:
        beyond = np.maximum(problem.linear.violations(matrix @ point) - allowed, 0.0)
        return float(np.sum(beyond[units > 0] / units[units > 0]))

    def cost(point: Vector) -> tuple[float, float]:
        return excess(point), float(np.sum(((point - asked) / spacings) ** 2))

    for _ in range(_STEPS_PER_VARIABLE * len(problem.digits)):
        if not excess(x):
            break
        step = min(_neighbours(problem, x, lower, upper), key=cost, default=x)
        if excess(step) >= excess(x):
            break
        x = step
    return x


def _neighbours(problem: Problem, x: Vector, lower: Vector, upper: Vector) -> Iterator[Vector]:
    for index, digits in problem.digits.items():
        for value in digits.neighbours(x[index]):
            if lower[index] <= value <= upper[index]:
                neighbour = x.copy()
                neighbour[index] = value
                yield neighbour
