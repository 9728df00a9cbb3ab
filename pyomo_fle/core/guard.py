"""Where a black box may run, and a point be loaded: bounds, domains, digits and linear rows."""

from bisect import bisect_left

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector

# The tolerance is absolute, and would swallow a row in farads. It shrinks with rows below this.
_SMALL_ROW = 0.01
# Of a row's terms: what a few thousand roundings add up to.
_ROUNDING = 1e-12


class Guard:
    """Whatever step proposed a point, it is moved to `nearest`, and dropped on a `broken_row`."""

    def __init__(self, problem: Problem, tolerance: float, keeps_rows: bool = True) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._matrix = problem.matrix if keeps_rows else None
        self._sizes = None if self._matrix is None else abs(self._matrix)

    def allows(self, x: Vector) -> bool:
        return self.objection(x) is None

    def objection(self, x: Vector) -> str | None:
        """Why the point is not allowed, in words."""
        problem = self._problem
        outside = (x < problem.lower) | (x > problem.upper)
        if outside.any():
            return f"outside the bounds of {problem.names[outside.argmax()]!r}"
        moved = self.nearest(x) != x
        if moved.any():
            at = int(moved.argmax())
            fault = "too many digits for the field" if at in problem.digits else "no allowed value"
            return f"with {fault} of {problem.names[at]!r}"
        row = self.broken_row(x)
        return None if row is None else f"beyond the linear constraint {row!r}"

    def nearest(self, point: Vector) -> Vector:
        """Inside the bounds, on the lattice, and with the digits that a program's fields hold."""
        problem = self._problem
        x = problem.clip(point)
        if not np.isfinite(x).all():
            return x
        for discrete in problem.lattice:
            at, sizes = discrete.index, discrete.catalogue
            if sizes:
                above = bisect_left(sizes, x[at])
                around = sizes[max(above - 1, 0) : above + 1]
                x[at] = around[int(np.abs(np.subtract(around, x[at])).argmin())]
            elif problem.lower[at] < x[at] < problem.upper[at]:
                steps = round((x[at] - discrete.origin) / discrete.step)
                x[at] = discrete.origin + steps * discrete.step
        return problem.written(problem.clip(x) if problem.lattice else x)

    def broken_row(self, x: Vector) -> str | None:
        """The name of a linear constraint that the point misses by more than is allowed."""
        if self._matrix is None or self._sizes is None:
            return None
        rows = self._problem.linear
        misses = rows.violations(self._matrix @ x)
        if not misses.any():
            return None
        # A variable at 0 says nothing of its row's size, so it counts as 1.
        size = self._sizes @ np.maximum(np.abs(x), 1.0)
        allowed = self._tolerance * np.minimum(size / _SMALL_ROW, 1.0)
        broken = misses > allowed + _ROUNDING * size
        return rows.names[int(broken.argmax())] if broken.any() else None
