"""What a measure of gain asks of the next point, and the search of the emulator for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Mask, Table, finite
from pyomo_fle.engine.planning.emulator import Emulator

_CANDIDATES = 200
# The gradient search: its iterations, its difference step in widths of the region, and the price
# of a violation, with the cost and the rows each measured in its spread over the candidates.
_ITERATIONS, _DIFFERENCE, _PRICE = 20, 1e-5, 100.0
# Below this step in the cube, differences of the emulator show its rounding errors.
_LEAST_DIFFERENCE = 1e-7
# How far a place must lie on the working side of the failures' edge, where runs lie at 1.
_SAFETY = 0.3


def first_objective(rows: Table) -> Vector:
    return rows[:, 0]


@dataclass(frozen=True, eq=False)
class Acquisition:
    """Minimise a cost of the predicted rows in a region, within the limits of the rows."""

    emulator: Emulator
    centre: Vector
    radius: float
    """In the cube, in every variable. Infinite for the whole cube."""
    optimism: float
    """The cost is given the rows so many deviations below their predictions."""
    caution: float
    """The constraints must hold so many deviations beyond theirs."""
    clearance: float
    """The least distance from any run, finished or not."""
    cost: Callable[[Table], Vector] = first_objective
    candidates: Table | None = None
    """Places to try beside random ones, even outside the region."""
    apart: float = 0.0
    """A greater clearance from the runs that have no result yet."""


class _Scores(NamedTuple):
    costs: Vector
    excesses: Table
    """Positive where a limit is missed."""


def ranked_places(
    acquisition: Acquisition, taken: Table, pending: Table, rng: np.random.Generator
) -> Table:
    """Places for the next run, the best first."""
    search = _Search(acquisition, taken, pending, rng)
    cube = acquisition.emulator.structure.cube
    places, merits = search.candidates, search.merits
    best = places[merits.argmin()]
    found = [search.polished(best, np.ones(len(best), bool))]
    if cube.lattice:
        # Round the relaxed solution in many ways, and settle the other variables for the best.
        low, high = cube.box(found[0], 0.0)
        shifts = rng.uniform(-0.5, 0.5, (_CANDIDATES // 4, len(best))) * (high - low) / 2
        roundings = cube.rounded(np.vstack([found[0], found[0] + shifts]))
        places = np.vstack([places, roundings])
        merits = np.append(merits, search.merits_of(roundings))
        starts = roundings[0], places[merits.argmin()]
        found = [search.polished(start, ~cube.lattice.mask) for start in starts]
    merits = np.append(merits, search.merits_of(np.array(found)))
    return np.asarray(np.vstack([places, *found])[np.argsort(merits, kind="stable")])


class _Search:
    def __init__(
        self, acquisition: Acquisition, taken: Table, pending: Table, rng: np.random.Generator
    ) -> None:
        self._acquisition, self._cube = acquisition, acquisition.emulator.structure.cube
        self._taken = np.vstack([taken, pending])
        self._clearances = np.append(
            np.full(len(taken), acquisition.clearance),
            np.full(len(pending), max(acquisition.apart, acquisition.clearance)),
        )
        self._low, self._high = self._cube.box(acquisition.centre, acquisition.radius)
        self.candidates = self._draw(rng)
        scores = self._scores(self.candidates)
        self._cost_scale, self._scales = _spread(scores.costs), _spread(scores.excesses)
        self._least_cost = float(np.fmin.reduce(scores.costs))
        self.merits = _merits(self._scaled(self.candidates, scores))

    def merits_of(self, places: Table) -> Vector:
        return _merits(self._scaled(places, self._scores(places)))

    def polished(self, start: Vector, free: Mask) -> Vector:
        """By SLSQP on the free variables, with one more for the largest violation."""
        free = free & (self._low < self._high)
        if not free.any():
            return start
        low, high = np.minimum(self._low, start)[free], np.maximum(self._high, start)[free]
        widths, count = high - low, int(free.sum())
        steps = np.maximum(_DIFFERENCE, _LEAST_DIFFERENCE / widths)
        stencil = np.vstack([np.zeros(count), np.diag(steps)])
        seen: dict[bytes, tuple[Vector, Table]] = {}

        def linearised(at: Vector) -> tuple[Vector, Table]:
            if (key := at[:-1].tobytes()) not in seen:
                places = np.tile(start, (count + 1, 1))
                places[:, free] = low + (at[:-1] + stencil) * widths
                table = self._scaled(places, self._scores(places))
                seen[key] = table[0], (table[1:] - table[0]).T / steps
            return seen[key]

        first = np.append((start[free] - low) / widths, 0.0)
        first[-1] = linearised(first)[0][1:].max(initial=0.0)
        ones = np.ones((len(linearised(first)[0]) - 1, 1))
        solve: Any = minimize
        solve(
            lambda at: linearised(at)[0][0] + _PRICE * at[-1],
            first,
            jac=lambda at: np.append(linearised(at)[1][0], _PRICE),
            method="SLSQP",
            bounds=[(0.0, 1.0)] * count + [(0.0, None)],
            constraints={
                "type": "ineq",
                "fun": lambda at: at[-1] - linearised(at)[0][1:],
                "jac": lambda at: np.hstack([-linearised(at)[1][1:], ones]),
            },
            options={"maxiter": _ITERATIONS},
        )
        # Its last iterate need not be its best.
        best = _merits(np.array([values for values, _ in seen.values()])).argmin()
        at, place = np.frombuffer(list(seen)[best]), start.copy()
        place[free] = np.where(at > 1 - 1e-9, high, low + np.where(at > 1e-9, at, 0.0) * widths)
        return place

    def _draw(self, rng: np.random.Generator) -> Table:
        """Half fill the region. The others move fewer variables, and less far."""
        centre, cube = self._acquisition.centre, self._cube
        shape, half = (_CANDIDATES, len(centre)), _CANDIDATES // 2
        steps = rng.uniform(self._low, self._high, shape) - centre
        if np.isfinite(self._acquisition.radius):
            steps[:half] *= rng.random((half, len(centre))) < rng.uniform(0.2, 1, (half, 1))
            steps[:half] *= np.where(cube.lattice.mask, 1.0, 10 ** rng.uniform(-1.5, 0, (half, 1)))
        places = cube.drawn_in(centre + steps, centre)
        if self._acquisition.candidates is not None:
            places = np.vstack([places, self._acquisition.candidates])
        return cube.rounded(places)

    def _scores(self, places: Table) -> _Scores:
        acquisition, problem = self._acquisition, self._cube.problem
        prediction = acquisition.emulator.predict(places)
        lower, upper = problem.nonlinear.lower, problem.nonlinear.upper
        excesses = [prediction.risk[:, None] + _SAFETY * max(acquisition.caution, 1.0)]
        if len(lower):
            low, high = (each[:, 1:] for each in prediction.interval(acquisition.caution))
            # An equality leaves no room for caution.
            low, high = (np.where(lower == upper, prediction.values[:, 1:], e) for e in (low, high))
            excesses += [
                (lower - low)[:, np.isfinite(lower)],
                (high - upper)[:, np.isfinite(upper)],
            ]
        if problem.matrix is not None:
            bodies, linear = (problem.matrix @ self._cube.point(places).T).T, problem.linear
            excesses.append((linear.lower - bodies)[:, np.isfinite(linear.lower)])
            excesses.append((bodies - linear.upper)[:, np.isfinite(linear.upper)])
        costs = acquisition.cost(prediction.interval(acquisition.optimism)[0])
        return _Scores(costs, np.hstack(excesses))

    def _scaled(self, places: Table, scores: _Scores) -> Table:
        """The cost, then the excesses, all of order one. The last is for coming near a run."""
        table = np.empty((len(places), scores.excesses.shape[1] + 2))
        table[:, 0] = (scores.costs - self._least_cost) / self._cost_scale
        table[:, 1:-1] = scores.excesses / self._scales
        table[:, -1] = 1 - (cdist(places, self._taken) / self._clearances).min(axis=1)
        table[:, -1] *= self._clearances.max() / (self._high - self._low).max()
        return np.asarray(np.arcsinh(np.where(np.isfinite(table), table, _PRICE)))


def _merits(scaled: Table) -> Vector:
    return np.asarray(scaled[:, 0] + _PRICE * scaled[:, 1:].max(axis=1, initial=0.0))


def _spread(values: Table) -> Vector:
    """Of each column, between its quartiles, or failing that its ends."""
    ordered, count = np.sort(finite(values), axis=0), len(values)
    inner, whole = ordered[3 * count // 4] - ordered[count // 4], ordered[-1] - ordered[0]
    return np.where(inner > 1e-6 * whole, inner, np.where(whole > 0, whole, 1.0))
