"""Quadratics through the points around a candidate, with ranks as ordinary inputs.

They only suggest where to look, and in which order.
"""

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table, finite
from pyomo_fle.engine.search.candidate import Candidate
from pyomo_fle.engine.search.cube import Cube
from pyomo_fle.engine.search.trials import Trials

# Points that share a cell of this share of the continuous variables' ranges count as one.
_CELL = 0.01
_POINTS_PER_COEFFICIENT, _MOST_POINTS = 2, 200
# What is expected of the slopes, of the squares and of the products, and of the error.
_SLOPES, _SQUARES, _PRODUCTS, _ERROR = 10.0, 1.0, 0.1, 1e-4
# The error's variance grows from this share of that with a point's distance and its height.
_LEAST_ERROR = 0.01
# The search for the lowest ranks is a small evolution.
_GENERATIONS, _PARENTS, _CHILDREN = 5, 12, 150
# A constraint binds within this share of its change over the fitted points.
_BINDING = 1e-3


class Scatter:
    """The run's points that have values, without those that only repeat another close by."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._read = trials, 0
        self._cells: dict[bytes, Vector] = {}
        self.tried: set[bytes] = set()
        """The ranks of those points."""

    def scales(self) -> Vector:
        cube = self._trials.cube
        return np.where(cube.lattice.mask, cube.reach, np.minimum(cube.widths, 2 * cube.reach))

    def table(self) -> Table:
        """A row for each: the inputs, the objective, and the nonlinear constraints."""
        lattice, samples = self._trials.lattice, self._trials.run.samples
        cell = np.where(lattice.mask, 1.0, _CELL * self.scales())
        for sample in samples[self._read :]:
            if not sample.failed:
                row = _row(self._trials.cube, sample)
                self._cells[np.rint(row[: len(cell)] / cell).tobytes()] = row
                self.tried.add(row[lattice.indices].tobytes())
        self._read = len(samples)
        return np.array([*self._cells.values()])


class Trend:
    def __init__(
        self, trials: Trials, scatter: Scatter, centre: Candidate, breadth: float = 1.0
    ) -> None:
        self._trials, self._centre, self._tried = trials, centre, scatter.tried
        size, lattice, sample = len(centre.x), trials.lattice, centre.sample
        origin = _row(self._trials.cube, sample)
        offsets, scales = scatter.table() - origin, scatter.scales()
        distances = np.linalg.norm(offsets[:, :size] / scales, axis=1)
        count = min(breadth * _POINTS_PER_COEFFICIENT * (size + 1) * (size + 2) / 2, _MOST_POINTS)
        nearest = np.argsort(distances, kind="stable")[: int(count)]
        steps, rises = offsets[nearest, :size], finite(offsets[nearest, size:])
        self._reach = np.maximum(np.abs(steps).max(axis=0), lattice.mask)
        self._units = np.where(self._reach > 0, self._reach, scales)
        self._slopes, self._bends = _fit(steps / self._units, rises)
        self._values, problem = origin[size:], trials.run.problem
        bounds = [trials.cube.coordinates(bound) for bound in (problem.lower, problem.upper)]
        self._room = (np.array(bounds) - origin[:size]) / self._units
        self._following = self._how_the_continuous_follow()

    def order(self, ranks: Table) -> Table:
        """The most promising first."""
        return np.asarray(ranks[np.lexsort(self._predict(ranks))])

    def near(self, ranks: Vector) -> Vector:
        """A point whose continuous variables are where they should go with these ranks."""
        step, cube, x = self._steps(ranks[None])[0] * self._units, self._trials.cube, self._centre.x
        return np.where(step == 0, x, cube.point(cube.coordinates(x) + step))

    def lowest(self, seeds: Table) -> Table:
        """Ranks that have not been tried, the most promising first."""
        region, lattice, rng = self._trials.region, self._trials.lattice, self._trials.run.rng
        centre, reach = self._centre.ranks, self._reach[lattice.indices]
        ranks = np.vstack([centre, seeds, self._relaxed_minimum()])
        for generation in range(_GENERATIONS + 1):
            ranks = lattice.clip(np.clip(ranks, centre - reach, centre + reach))
            ranks = self.order(_distinct(ranks[region.may_allow(ranks)]))[:_CHILDREN]
            if generation < _GENERATIONS:
                ranks = np.vstack([ranks, _children(ranks[:_PARENTS], seeds - centre, reach, rng)])
        return np.asarray(ranks[[row.tobytes() not in self._tried for row in ranks]])

    def _predict(self, ranks: Table) -> tuple[Vector, Vector]:
        """The objective, and the largest violation of a nonlinear constraint."""
        steps = self._steps(ranks)
        values = self._values + steps @ self._slopes.T
        values += ((steps @ self._bends) * steps).sum(axis=2).T / 2
        violations = self._trials.run.problem.nonlinear.violations(values[:, 1:])
        excesses = violations / self._trials.run.gateway.ranking.tolerances
        return values[:, 0], excesses.max(axis=1, initial=1.0)

    def _steps(self, ranks: Table) -> Table:
        lattice = self._trials.lattice
        moves = (ranks - self._centre.ranks) / self._units[lattice.indices]
        steps = (self._following[:, 0] + moves @ self._following[:, 1:].T).clip(-1.0, 1.0)
        steps = np.minimum(np.maximum(steps, self._room[0]), self._room[1])
        steps[:, lattice.indices] = moves
        return np.asarray(steps)

    def _how_the_continuous_follow(self) -> Table:
        """Their best step, in the first column, and how it changes with each rank."""
        lattice, bends = self._trials.lattice, self._bends[0]
        free, following = ~lattice.mask, np.zeros((len(bends), 1 + len(lattice)))
        if free.any() and not self._is_held():
            curvatures, axes = np.linalg.eigh(bends[free][:, free])
            pulls = np.column_stack([self._slopes[0, free], bends[free][:, lattice.indices]])
            axes, curvatures = axes[:, curvatures > 0], curvatures[curvatures > 0]
            following[free] = finite(-(axes / curvatures) @ axes.T @ pulls)
        return following

    def _is_held(self) -> bool:
        """Whether a nonlinear constraint may stop the continuous variables."""
        limits, bodies = self._trials.run.problem.nonlinear, self._values[1:]
        room = np.minimum(bodies - limits.lower, limits.upper - bodies)
        return bool((room < _BINDING * np.abs(self._slopes[1:]).sum(axis=1)).any())

    def _relaxed_minimum(self) -> Table:
        """Points on the way to where the objective would be least if ranks were continuous."""
        places = self._trials.lattice.indices
        curvatures, axes = np.linalg.eigh(self._bends[0])
        dampings = np.abs(curvatures).max() * np.logspace(-6, 0, 7)[:, None]
        steps = finite(-(self._slopes[0] @ axes / (np.abs(curvatures) + dampings)) @ axes.T)
        return np.asarray(self._centre.ranks + (steps * self._units)[:, places])


def _row(cube: Cube, sample: Sample) -> Vector:
    return np.concatenate([cube.coordinates(sample.x), [sample.objective], sample.constraints])


def _fit(steps: Table, rises: Table) -> tuple[Table, Table]:
    """Each column's slopes and Hessian, by ridge regression that trusts near, low points most."""
    products, squares = steps @ steps.T, steps**2
    kernel = _SLOPES * products + _SQUARES * squares @ squares.T + _PRODUCTS * products**2
    heights = np.abs(rises[:, 0])
    errors = _LEAST_ERROR + squares.sum(axis=1) ** 2 + (heights / (np.median(heights) or 1.0)) ** 2
    weights = finite(np.linalg.solve(kernel + np.diag(_ERROR * np.minimum(errors, 1e30)), rises)).T
    bends = 2 * _PRODUCTS * (weights[:, None, :] * steps.T) @ steps
    diagonal = np.arange(steps.shape[1])
    bends[:, diagonal, diagonal] += 2 * _SQUARES * weights @ squares
    return finite(_SLOPES * weights @ steps), finite(bends)


def _children(parents: Table, moves: Table, reach: Vector, rng: np.random.Generator) -> Table:
    """A parent, plus a multiple of a move, plus perhaps another move or a difference of parents."""
    first, second, third = parents[rng.integers(len(parents), size=(3, _CHILDREN))]
    move, other = moves[rng.integers(len(moves), size=(2, _CHILDREN))]
    multiples = np.rint((np.abs(move) * reach).max(axis=1) ** (rng.random(_CHILDREN) ** 2))
    signs, kinds = rng.choice([-1, 1], (2, _CHILDREN, 1)), rng.integers(3, size=(_CHILDREN, 1))
    extra = (kinds == 1) * signs[1] * other + (kinds == 2) * (second - third)
    return np.asarray(first + signs[0] * multiples[:, None] * move + extra)


def _distinct(ranks: Table) -> Table:
    keys = np.ascontiguousarray(ranks).view(f"V{ranks.itemsize * ranks.shape[1]}").ravel()
    return np.asarray(ranks[np.unique(keys, return_index=True)[1]])
