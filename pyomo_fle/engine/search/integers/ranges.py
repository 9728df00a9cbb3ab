"""The range of each variable over which points are spread, seen as a cube with sides of one."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.search.integers.trials import Trials

# In units: how far a continuous variable's range extends from the centre where a bound is missing.
_REACH = 5.0


class Ranges:
    """The bounds, completed around a centre. Each rank has an equal part of its side."""

    def __init__(self, trials: Trials, centre: Vector) -> None:
        problem, lattice = trials.run.problem, trials.lattice
        self._problem, self._lattice = problem, lattice
        lower, upper, reach = problem.lower.copy(), problem.upper.copy(), _REACH * trials.units
        lower[lattice.indices], upper[lattice.indices] = lattice.lower, lattice.upper
        reach[lattice.indices], centre = lattice.spans, lattice.ranked(centre)
        self._lower = np.where(problem.lower <= -1e19, centre - reach, lower) - lattice.mask / 2
        self._upper = np.where(problem.upper >= 1e19, centre + reach, upper) + lattice.mask / 2
        self.widths: Vector = self._upper - self._lower

    def place(self, x: Vector) -> Vector:
        return (self._lattice.ranked(x) - self._lower) / self.widths

    def at(self, place: Vector) -> tuple[Vector, Vector]:
        """The ranks there, and a point that has the continuous variables."""
        x = (1 - place) * self._lower + place * self._upper
        return self._lattice.clip(x[self._lattice.indices]), x

    def line(self, x: Vector, index: int, count: int, rng: np.random.Generator) -> Table:
        """Places that differ from the point's in one variable, evenly spread over its range."""
        places = np.tile(self.place(x), (count, 1))
        places[:, index] = (np.arange(count) + rng.uniform(0.2, 0.8)) / count
        return places

    def remarks(self) -> list[str]:
        """For the verdict, the ranges that the user did not give."""
        lattice, inward = self._lattice, self._lattice.mask / 2
        least, most = (
            lattice.placed(lattice.clip(end[lattice.indices]), end)
            for end in (self._lower + inward, self._upper - inward)
        )
        return verdicts.assumed_ranges(self._problem, least, most)
