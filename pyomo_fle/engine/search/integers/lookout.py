"""The lattice as the global search's ways of choosing a start see it."""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table, finite
from pyomo_fle.engine.search.basins.cube import Spot
from pyomo_fle.engine.search.integers.candidate import Candidate
from pyomo_fle.engine.search.integers.moves import Moves
from pyomo_fle.engine.search.integers.ranges import Ranges
from pyomo_fle.engine.search.integers.trials import Trials

# A violation costs this many times what the objective changes by over the same distance.
_PRICE = 3.0


class Lookout:
    """A `Cube`. Its points are not rounded to ranks, lest a cloud of them collapse."""

    def __init__(self, trials: Trials, moves: Moves, ranges: Ranges) -> None:
        self._trials, self._moves, self._ranges, self.rng = trials, moves, ranges, trials.run.rng
        values = [(s.objective, *s.constraints) for s in trials.run.samples if not s.failed]
        spreads = np.ptp(values, axis=0)
        self._prices = finite(_PRICE * (spreads[0] or 1.0) / spreads[1:])

    @property
    def best(self) -> Spot:
        leader = self._trials.judge.leader
        return Spot(self._ranges.place(leader.x), self._height(leader))

    def look(self, points: Table) -> tuple[Table, Vector]:
        points, candidates = self._glance(points)
        self._trials.judge.offer(min(candidates, key=self._trials.judge.standing))
        return points, np.array([self._height(candidate) for candidate in candidates])

    def candidate_at(self, point: Vector) -> Candidate:
        if np.array_equal(point, self.best.point):
            return self._trials.judge.leader
        return self._glance(point[None])[1][0]

    def _glance(self, points: Table) -> tuple[Table, list[Candidate]]:
        best, leader = self.best.point, self._trials.judge.leader
        # A climb may have left the range on a side without a bound.
        points = np.clip(points, np.minimum(best, 0.0), np.maximum(best, 1.0))
        allowed = []
        for point in points:
            ranks, x = self._ranges.at(point)
            # The way back from the cube rounds, and the leader must not be paid for again.
            allowed.append(self._moves.toward(leader, ranks, np.where(point == best, leader.x, x)))
        return points, self._trials.glance(allowed, StepKind.START)

    def _height(self, candidate: Candidate) -> float:
        sample, limits = candidate.sample, self._trials.run.problem.nonlinear
        if sample.failed:
            return math.inf
        return sample.objective + float(self._prices @ limits.violations(sample.constraints))
