"""The planning step. It keeps nothing between calls: the table of runs is its only state."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.engine.numerics.matrices import Indices, Table
from pyomo_fle.engine.planning import emulator
from pyomo_fle.engine.planning.acquisition import ranked_places
from pyomo_fle.engine.planning.cube import Cube
from pyomo_fle.engine.planning.emulator import Emulator, Structure
from pyomo_fle.engine.planning.improvement import improvement
from pyomo_fle.engine.planning.runs import Runs, read
from pyomo_fle.engine.planning.situation import Measure, Situation

_OPENING_RADIUS = (0.3, 0.5)
_OPENING = 1.0
_DRAWS = 30
# Places this close are the same run, even if it was written down with six digits.
_SAME = 1e-7
# So many places are tried for one that is allowed and new.
_TRIES = 30


class Planner:
    """What every call needs of the problem. Raises `Stop` if the linear rows contradict."""

    def __init__(
        self, problem: Problem, ranking: Ranking, seed: int, measure: Measure = improvement
    ) -> None:
        self.cube = Cube(problem, ranking.tolerance)
        self.structure = Structure(self.cube)
        self._ranking, self._seed, self._measure = ranking, seed, measure
        self._start = self.cube.start()

    def read(self, table: Sequence[Sample]) -> Runs:
        return read(table, self.cube, self._ranking)

    def propose(
        self, table: Sequence[Sample], running: Sequence[Vector], count: int, left: int
    ) -> list[Vector]:
        """The next `count` points, of `left` still to hand out. Fewer if no new one is found.

        They keep the bounds, the linear rows and the discrete values.
        """
        cube, runs, points = self.cube, self.read(table), list[Vector]()
        pending = cube.place(np.reshape(running, (len(running), cube.problem.size)))
        pending = pending[np.isfinite(pending).all(axis=1)]
        fits: dict[bytes, Emulator] = {}

        def fitted(expected: Table, order: Indices) -> Emulator:
            if (key := order.tobytes()) not in fits:
                fits[key] = emulator.fit(self.structure, runs, order)
            return fits[key].expecting(expected)

        for number in range(count):
            turn, taken = len(table) + len(running) + number, np.vstack([runs.places, pending])
            rng, point = np.random.default_rng([self._seed, turn]), None
            if not len(taken):
                point = self._start
            elif runs.eligible.any() and (~runs.failed).sum() > _OPENING * (cube.problem.size + 1):
                situation = Situation(
                    cube, runs, pending, left - number, turn, rng, partial(fitted, pending)
                )
                places = ranked_places(self._measure(situation), runs.places, pending, rng)
                point = self._first_new(places, taken)
            if point is None:
                point = self._first_new(self._spread(taken, rng), taken)
            if point is None:
                break
            points.append(point)
            pending = np.vstack([pending, cube.place(point)])
        return points

    def _spread(self, taken: Table, rng: np.random.Generator) -> Iterable[Vector]:
        """Random places around the start, and then further out, the most remote first."""
        cube, start = self.cube, self.cube.place(self._start)
        for radius in (_OPENING_RADIUS[len(taken) % len(_OPENING_RADIUS)], np.inf):
            draws = rng.uniform(*cube.box(start, radius), (_DRAWS, len(start)))
            places = cube.rounded(cube.drawn_in(draws, start))
            yield from places[np.argsort(-cdist(places, taken).min(axis=1), kind="stable")]

    def _first_new(self, places: Iterable[Vector], taken: Table) -> Vector | None:
        def is_new(place: Vector) -> bool:
            return bool(np.abs(taken - place).max(axis=1).min() > _SAME)

        for place in filter(is_new, places):
            point = self.cube.allowed(place)
            if point is not None and is_new(self.cube.place(point)):
                return point
        return None
