"""The planning step. It keeps nothing between calls: the table of runs is its only state."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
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
from pyomo_fle.engine.space.layout import Layout

# The opening runs take turns to lie this far from the start, which the user chose with reason.
_OPENING_RADII = (0.3, 0.5)
# Each is the most remote of so many random places. Of any list of places, as many are tried.
_DRAWS = 30
# Places this close are the same run.
_SAME = 1e-8
# Beyond these, a planned point takes too long, and slopes serve better.
_MOST_VARIABLES, _MOST_OUTPUTS, _MOST_GROUPS = 40, 500, 20


def suits_planning(problem: Problem) -> bool:
    """Boxes that give their own derivatives tell a descent far more for each run."""
    if not 0 < problem.size <= _MOST_VARIABLES:
        return False
    if all(box.gradient is not None for box in problem.program.boxes):
        return False
    layout = Layout(problem)
    return layout.output_count <= _MOST_OUTPUTS and len(layout.groups) <= _MOST_GROUPS


class Planner:
    """What every call needs of the problem. Raises `Stop` if the linear rows contradict.

    With `nearby` it begins close to the start, and goes further only by gains.
    """

    def __init__(
        self,
        problem: Problem,
        ranking: Ranking,
        seed: int,
        measure: Measure = improvement,
        *,
        nearby: bool = False,
    ) -> None:
        self.cube = Cube(problem, ranking.tolerance, nearby=nearby)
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
            rng = np.random.default_rng([self._seed, turn])
            situation = Situation(
                cube, runs, pending, left - number, turn, rng, partial(fitted, pending)
            )
            found = self._new_points(situation, taken) if len(taken) else iter([self._start])
            if (point := next(found, None)) is None:
                break
            points.append(point)
            pending = np.vstack([pending, cube.place(point)])
        return points

    def _new_points(self, situation: Situation, taken: Table) -> Iterator[Vector]:
        def are_new(places: Table) -> Table:
            return np.asarray(places[cdist(places, taken, "chebyshev").min(axis=1) > _SAME])

        for places in self._wishes(situation, taken):
            for place in are_new(places)[:_DRAWS]:
                point = self.cube.allowed(place)
                if point is not None and len(are_new(self.cube.place(point[None]))):
                    yield point

    def _wishes(self, situation: Situation, taken: Table) -> Iterator[Table]:
        """Lists of places, each to be tried if the one before has nothing new."""
        cube, runs, rng = self.cube, situation.runs, situation.rng
        if runs.eligible.any() and (~runs.failed).sum() > self.structure.dimension + 1:
            with suppress(np.linalg.LinAlgError):
                yield ranked_places(self._measure(situation), runs.places, situation.pending, rng)
        start = cube.place(self._start)
        # Where nothing has worked, or a lattice has no more points, the range must widen.
        opening = _OPENING_RADII[len(taken) % 2] * max(1.0, len(taken) / (2 * len(start) + 2))
        for radius in (opening, np.inf, len(taken)):
            draws = rng.uniform(*cube.box(start, radius), (_DRAWS, len(start)))
            places = cube.rounded(cube.drawn_in(draws, start))
            yield places[np.argsort(-cdist(places, taken).min(axis=1), kind="stable")]
        yield cube.every_place()
