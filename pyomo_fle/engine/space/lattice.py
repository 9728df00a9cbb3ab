"""The values that the discrete variables take, each known by its rank among its variable's."""

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table

FARTHEST = 2.0**52
"""The last rank of a variable without a bound. Not far beyond, floats skip whole numbers."""
# The least span of a variable that lacks a bound.
_OPEN_SPAN = 16.0


class Lattice:
    """Adjacent values differ by 1 in rank. Methods take a point, or a table with one a row."""

    def __init__(self, problem: Problem) -> None:
        self.indices = np.array([variable.index for variable in problem.lattice], np.intp)
        self.mask = np.isin(np.arange(problem.size), self.indices)
        self.origins = np.array([variable.origin for variable in problem.lattice])
        self.steps = np.array([variable.step for variable in problem.lattice])
        self.catalogues = {
            place: np.array(variable.catalogue)
            for place, variable in enumerate(problem.lattice)
            if variable.catalogue
        }
        self.finest = self.steps.copy()
        """The least difference between two values."""
        for place, catalogue in self.catalogues.items():
            self.finest[place] = np.diff(catalogue).min()
        self._least, self._most = problem.lower[self.indices], problem.upper[self.indices]
        self.lower = np.maximum(self.ranks(problem.lower), -FARTHEST)
        self.upper = np.minimum(self.ranks(problem.upper), FARTHEST)
        open_spans = np.maximum(2 * np.abs(self.ranks(problem.start)), _OPEN_SPAN)
        bounded = np.maximum(-self.lower, self.upper) < FARTHEST
        self.spans: Vector = np.where(bounded, self.upper - self.lower, open_spans)
        """In ranks: the whole range, or for want of a bound a range around the start."""

    def __len__(self) -> int:
        return len(self.indices)

    def ranks(self, x: Table) -> Table:
        """Of the nearest values."""
        values = x[..., self.indices]
        ranks: Table = np.rint((values - self.origins) / self.steps) + 0.0
        for place, catalogue in self.catalogues.items():
            ranks[..., place] = np.searchsorted(
                (catalogue[1:] + catalogue[:-1]) / 2, values[..., place]
            )
        return ranks

    def values(self, ranks: Table) -> Table:
        values: Table = np.clip(self.origins + ranks * self.steps, self._least, self._most)
        for place, catalogue in self.catalogues.items():
            values[..., place] = catalogue[ranks[..., place].astype(np.intp)]
        return values

    def placed(self, ranks: Vector, x: Vector) -> Vector:
        """The point with these ranks, and with the continuous variables of `x`."""
        x = x.copy()
        x[self.indices] = self.values(ranks)
        return x

    def ranked(self, x: Vector) -> Vector:
        """The point with ranks in place of its discrete values."""
        ranked = x.copy()
        ranked[self.indices] = self.ranks(x)
        return ranked

    def clip(self, ranks: Table) -> Table:
        """The nearest ranks that exist. None is -0, so equal ranks have equal bytes."""
        return np.minimum(np.maximum(np.rint(ranks), self.lower), self.upper) + 0.0
