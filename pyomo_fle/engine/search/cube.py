"""The range over which starts are spread, seen as a cube with sides of one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.numerics.limits import meant_bounds
from pyomo_fle.engine.numerics.matrices import Mask, Table
from pyomo_fle.engine.space.lattice import Lattice

# In units: how far the range extends from the centre where a bound is missing.
_REACH = 5.0
# In units: a descent from this near to an earlier one's start or end would only repeat it.
_NEAR = 0.05


@dataclass(frozen=True, eq=False)
class Cube:
    """The bounds, completed around a centre. Each rank has an equal part of its side."""

    problem: Problem
    lattice: Lattice
    logarithmic: Mask
    units: Vector
    """Of the continuous variables, in `coordinates`."""
    centre: Vector

    def coordinates(self, x: Vector) -> Vector:
        """With ranks for the discrete variables, and logarithms for the logarithmic ones."""
        ranked = self.lattice.ranked(x)
        return np.asarray(np.log(ranked, out=ranked, where=self.logarithmic))

    def point(self, coordinates: Vector) -> Vector:
        """The nearest within the bounds and the domains."""
        x = self.problem.clip(np.where(self.logarithmic, np.exp(coordinates), coordinates))
        return self.lattice.placed(self.lattice.clip(coordinates[self.lattice.indices]), x)

    def place(self, x: Vector) -> Vector:
        return np.asarray((self.coordinates(x) - self._ends[0]) / self.widths)

    def at(self, place: Vector) -> Vector:
        x = self.point((1 - place) * self._ends[0] + place * self._ends[1])
        # Logarithms round, and a bound should be met exactly.
        on_bounds = [(place == end) & ~self._is_open[end] for end in (0, 1)]
        return np.select(on_bounds, [self.problem.lower, self.problem.upper], x)

    def are_near(self, x: Vector, other: Vector) -> bool:
        gaps = np.abs(self.coordinates(x) - self.coordinates(other))
        return bool((gaps <= _NEAR * self.units * ~self.lattice.mask).all())

    def remarks(self) -> list[str]:
        """For the verdict, the ranges that the user did not give."""
        inward = self.lattice.mask / 2
        least, most = self.point(self._ends[0] + inward), self.point(self._ends[1] - inward)
        return verdicts.assumed_ranges(self.problem, least, most)

    @cached_property
    def widths(self) -> Vector:
        return np.asarray(self._ends[1] - self._ends[0])

    @cached_property
    def reach(self) -> Vector:
        """How far is far, in `coordinates`."""
        reach = _REACH * self.units
        reach[self.lattice.indices] = self.lattice.spans
        return reach

    @cached_property
    def _is_open(self) -> Mask:
        problem = self.problem
        return np.asarray(np.isinf(meant_bounds(problem.lower, problem.upper, problem.start)))

    @cached_property
    def _ends(self) -> Table:
        bounds = [self.coordinates(self.problem.lower), self.coordinates(self.problem.upper)]
        outward = np.array([[-1.0], [1.0]])
        around = self.coordinates(self.centre) + outward * self.reach
        return np.asarray(np.where(self._is_open, around, bounds) + outward * self.lattice.mask / 2)
