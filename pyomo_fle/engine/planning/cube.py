"""The variables as places in a unit cube, and the places at which a black box may run."""

from itertools import product

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.limits import meant_bounds
from pyomo_fle.engine.numerics.matrices import Mask, Table
from pyomo_fle.engine.space.coordinates import spans_decades
from pyomo_fle.engine.space.polytope import Polytope
from pyomo_fle.engine.space.region import Region
from pyomo_fle.engine.space.units import guessed_units

# Positive bounds so many decades apart are a range of magnitudes, which is spread by its logarithm.
_WIDE = 2.0
# Bounds this many of a variable's units apart were given for safety, and are not its range.
_LOOSE = 1e3
# The share of each range in which a search that is to stay near its start begins.
_NEARBY = 0.15
# A lattice of so many points can be listed.
_FEW = 20_000


class Cube:
    """A variable without a range gets one around its start, and may leave the cube on that side.

    Methods take one point, or a table with one a row.
    """

    def __init__(self, problem: Problem, tolerance: float, *, nearby: bool = False) -> None:
        """A `nearby` cube is only a small part of the range, around the start."""
        self.problem, start = problem, problem.start
        lower, upper = meant_bounds(problem.lower, problem.upper, start)
        self._region = Region(problem, tolerance)
        self.lattice = self._region.lattice
        self._logarithmic = spans_decades(problem, _WIDE)
        units = guessed_units(problem, np.empty(0, np.intp))
        self._polytope = Polytope(problem, units, tolerance)
        # A start at a bound of zero, as of a flow or a pressure, says nothing of its size.
        loose = (upper - lower > _LOOSE * units) & ((start != 0) | (lower * upper != 0))
        loose = np.isinf(upper - lower) | (loose & ~self._logarithmic)
        least, most = self._straightened(lower), self._straightened(upper)
        widths = np.where(loose, 2 * units, most - least) * (_NEARBY if nearby else 1.0)
        discrete = self.lattice.indices
        widths[discrete] = np.maximum(widths, np.where(loose, 4.0, 0.0))[discrete]
        self._widths = np.minimum(widths, most - least)
        centred = self._straightened(start) - self._widths / 2
        self._origin = np.maximum(np.minimum(centred, most - self._widths), least)
        self.lower, self.upper = self.place(problem.lower), self.place(problem.upper)
        """The bounds, which may lie outside the cube."""

    def start(self) -> Vector:
        """The allowed point nearest to the user's start. Raises `Stop` if there is none."""
        x = self._region.start() if self.lattice else self._polytope.project(self.problem.start)
        return self.problem.written(x)

    def place(self, x: Table) -> Table:
        return (self._straightened(x) - self._origin) / self._widths

    def point(self, places: Table) -> Table:
        """The inverse of `place`."""
        x: Table = self._origin + places * self._widths
        return np.exp(x, out=x, where=self._logarithmic)

    def on_other_scale(self, places: Table) -> Table:
        """The logarithmic variables plain, the other positive ones by logarithm, the rest 0."""
        x = self.point(places)
        positive = (self.problem.lower > 0) & (x > 0)
        return np.where(self._logarithmic, x, np.log(np.where(positive, x, 1.0)))

    def holds(self, x: Table) -> Mask:
        """Whether points keep the bounds and the discrete values."""
        inside = (self.problem.lower <= x) & (x <= self.problem.upper)
        inside[:, self.lattice.indices] &= np.isclose(
            self._rounded(x)[:, self.lattice.indices], x[:, self.lattice.indices], 1e-12, 0
        )
        return np.asarray(inside.all(axis=1))

    def rounded(self, places: Table) -> Table:
        """With the nearest discrete values."""
        if not self.lattice:
            return places
        return np.where(self.lattice.mask, self.place(self._rounded(self.point(places))), places)

    def allowed(self, place: Vector) -> Vector | None:
        """A point near the place that keeps bounds, linear rows and discrete values, if found."""
        problem, lattice = self.problem, self.lattice
        x = np.where(place <= self.lower, problem.lower, problem.clip(self.point(place)))
        x = np.where(place >= self.upper, problem.upper, x)
        if not lattice:
            return problem.written(self._polytope.project(x))
        ranks = self._region.repaired(lattice.ranks(x), np.zeros(len(lattice), bool), x)
        point = None if ranks is None else self._region.point(ranks, x)
        return None if point is None else problem.written(point)

    def box(self, centre: Vector, radius: float) -> tuple[Vector, Vector]:
        """The corners of a region within the bounds. It takes in the adjacent discrete values.

        An infinite radius gives the cube, and as much around a centre that has left it.
        """
        if np.isinf(radius):
            outside = (centre < 0) | (centre > 1)
            low = np.where(outside, np.minimum(centre - 0.5, 0), 0.0)
            high = np.where(outside, np.maximum(centre + 0.5, 1), 1.0)
        else:
            low, high = centre - radius, centre + radius
        if lattice := self.lattice:
            x = self.point(centre)
            below, above = (lattice.placed(lattice.clip(lattice.ranks(x) + k), x) for k in (-1, 1))
            low, high = np.minimum(low, self.place(below)), np.maximum(high, self.place(above))
        return np.maximum(low, self.lower), np.minimum(high, self.upper)

    def drawn_in(self, places: Table, centre: Vector) -> Table:
        """Places moved inside the linear rows, toward a point of the interior near `centre`."""
        if not self.problem.linear:
            return places
        polytope, inward = self._polytope, self.place(self._polytope.centre) - centre
        reach = matrices.largest(places - centre) / 2
        anchor = self.point(centre + inward * min(1.0, reach / (matrices.largest(inward) or 1.0)))
        steps = ((self.point(places) - anchor) / self._widths).T
        steps = polytope.tangent(steps, self._widths).T * self._widths
        shares = np.minimum(polytope.rooms(anchor, steps)[0], 1.0)
        return self.place(polytope.clip(anchor + shares[:, None] * steps))

    def every_place(self) -> Table:
        """All that the discrete values allow, if there are few. Otherwise none."""
        lattice, size = self.lattice, self.problem.size
        if len(lattice) < size or np.prod(lattice.upper - lattice.lower + 1) > _FEW:
            return np.empty((0, size))
        ranks = np.array([*product(*map(np.arange, lattice.lower, lattice.upper + 1))])
        x = np.empty_like(ranks)
        x[:, lattice.indices] = lattice.values(ranks)
        return self.place(x[self._region.may_allow(ranks)])

    def _rounded(self, x: Table) -> Table:
        x, lattice = x.copy(), self.lattice
        x[..., lattice.indices] = lattice.values(lattice.clip(lattice.ranks(x)))
        return x

    def _straightened(self, x: Table) -> Table:
        return np.asarray(np.log(x, out=np.array(x, float), where=self._logarithmic))
