"""From a start to ranks that no neighbour beats: cheap moves first, dear ones when those fail."""

import math
from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.numerics.matrices import Mask
from pyomo_fle.engine.search.integers.candidate import Candidate, Depth
from pyomo_fle.engine.search.integers.moves import Moves
from pyomo_fle.engine.search.integers.ranges import Ranges
from pyomo_fle.engine.search.integers.runaway import rule_out_runaway
from pyomo_fle.engine.search.integers.trend import Scatter, Trend
from pyomo_fle.engine.search.integers.trials import Trials

# Points for each variable: in the first sweep, and in one from where nothing nearby gains.
_FIRST_SWEEP, _LATER_SWEEP = 3, 6
# The trend gets a try for each of these multiples of its usual number of points.
_BREADTHS = (1.0, 2.0, 0.5)
# In rounds: how long the continuous variables follow while the ranks are still on the move.
_SETTLING, _IF_PROMISING, _BRIEFLY = 30, 6, 4
# In multiples of n + 1: the most neighbours that are tried, if none needs a descent.
_MOST_NEIGHBOURS = 30
# So few are all followed, since a glance misjudges one that breaks a constraint.
_FEW_NEIGHBOURS = 4
# In ranks. A sweep and the trend cover any shorter range.
_LONG_RANGE = 15


class Ground(NamedTuple):
    """What all climbs of one solve share."""

    trials: Trials
    scatter: Scatter
    moves: Moves

    @staticmethod
    def of(run: Run) -> "Ground":
        trials = Trials(run)
        return Ground(trials, Scatter(trials), Moves(trials.region, run.rng))


class Climb:
    """Each public method is a move, which may replace `here` with a better candidate."""

    def __init__(self, ground: Ground, start: Candidate, held: Mask | None = None) -> None:
        """Moves to neighbours leave the discrete variables that are `held` alone."""
        self._trials, self._scatter, self._moves = ground
        self._held = np.zeros(len(start.ranks), bool) if held is None else held
        self._judge, self._rng = ground.trials.judge, ground.trials.run.rng
        self._left: set[Candidate] = set()
        """Noise, or the tolerance on constraints, could lead in circles through these."""
        self._looked_out_from: set[bytes] = set()
        self.tried: list[Candidate] = []
        """The neighbours of `here`, after the continuous variables have followed."""
        self._go(start)

    def run(self, *repertoire: Callable[["Climb"], None]) -> None:
        """Go back to the first move after each gain, until all have failed in a row."""
        number = 0
        while number < len(repertoire):
            before = self.here
            repertoire[number](self)
            number = number + 1 if self.here is before else 0

    def sweep(self, count: int = _FIRST_SWEEP) -> None:
        """Across the range of each discrete variable in turn, and of a few continuous ones."""
        trials, lattice = self._trials, self._trials.lattice
        continuous = self._rng.permutation(np.flatnonzero(~lattice.mask))[: len(lattice)]
        ranges = Ranges(trials, self.here.x)
        for index in self._rng.permutation(np.append(lattice.indices, continuous)):
            moving, here = np.arange(len(self.here.x)) == index, self.here.x
            line = map(ranges.at, ranges.line(here, index, count, self._rng))
            points = (trials.region.point(ranks, np.where(moving, x, here)) for ranks, x in line)
            self._try("sweep", trials.glance(x for x in points if x is not None))

    def look_out(self) -> None:
        """Beyond the adjacent values, once for the same ranks."""
        if (key := self.here.ranks.tobytes()) not in self._looked_out_from:
            self._looked_out_from.add(key)
            self.sweep(_LATER_SWEEP)
            further = self._rng.permutation(self._moves.further_out(self.here))
            points = self._points(further[: _LATER_SWEEP * len(self._trials.lattice)])
            self._try("wide", self._trials.glance(points))

    def follow_trend(self) -> None:
        trials, here, adjacent = self._trials, self.here, self._moves.adjacent(self.here)
        for breadth in _BREADTHS if len(adjacent) and not here.sample.failed else ():
            trend = Trend(trials, self._scatter, here, breadth)
            points = (trials.region.point(row, trend.near(row)) for row in trend.lowest(adjacent))
            new = (x for x in points if x is not None and not trials.is_known(x))
            batch = trials.glance(islice(new, trials.run.gateway.width), StepKind.FULL)
            gained = self._try("trend", batch, StepKind.FULL)
            # A long way down a valley, the trend's own reach would grow only slowly.
            if gained and (trials.lattice.spans > _LONG_RANGE).any():
                self._press_on(here, rounds=0)
            if not batch or self.here is not here:
                return

    def poll(self) -> None:
        """The adjacent ranks, with the continuous variables as they are."""
        here, points, width = self.here, self._neighbours(), self._trials.run.gateway.width
        for first in range(0, len(points), width):
            if self._try("adjacent", self._trials.glance(points[first : first + width])):
                self._press_on(here, rounds=0)
                return

    def settle(self) -> None:
        self._deepen(self._trials.follow(self.here, None, _SETTLING))

    def settle_if_promising(self) -> None:
        self._deepen(self._trials.follow(self.here, self._judge.leader, _IF_PROMISING))

    def settle_fully(self) -> None:
        self._deepen(self._trials.follow(self.here, None, math.inf))

    def follow_best_neighbours(self) -> None:
        self._follow_neighbours(max(len(self._trials.lattice), _FEW_NEIGHBOURS), _BRIEFLY)

    def follow_neighbours(self) -> None:
        """The adjacent ranks again, each with a descent in the continuous variables."""
        self._follow_neighbours(None, math.inf)

    def polish(self) -> None:
        """A whole descent has the last word on these ranks, even if it is worse."""
        self._replace(self._trials.polish(self.here))

    def _follow_neighbours(self, count: int | None, rounds: float) -> None:
        here, self.tried = self.here, []
        glances = sorted(self._trials.glance(self._neighbours()), key=self._judge.standing)
        for glance in glances[:count]:
            self.tried.append(self._trials.follow(glance, here, rounds))
            if self._try("neighbour", self.tried[-1:]):
                self._press_on(here, _BRIEFLY)
                return

    def _press_on(self, origin: Candidate, rounds: float) -> None:
        """Double the move that gained for as long as it gains, and then close in by halves."""
        trials, move = self._trials, self.here.ranks - origin.ranks
        drift, multiple = self.here.x - origin.x, 1

        def gains(multiple: int) -> bool:
            ranks = trials.lattice.clip(self.here.ranks + multiple * move)
            x = trials.region.point(ranks, self.here.x + multiple * drift)
            if x is None or np.array_equal(ranks, self.here.ranks):
                return False
            (glance,) = trials.glance([x])
            return self._try("stride", [trials.follow(glance, self.here, rounds)])

        while gains(multiple):
            multiple *= 2
        while multiple := multiple // 2:
            if not gains(multiple) and multiple > 1:
                gains(-multiple)

    def _neighbours(self) -> list[Vector]:
        """In the order of the trend, and no more than can be paid for."""
        trials, ranks = self._trials, self._moves.adjacent(self.here)
        ranks = ranks[(ranks == self.here.ranks)[:, self._held].all(axis=1)]
        if len(ranks) > 1 and not self.here.sample.failed:
            ranks = Trend(trials, self._scatter, self.here).order(ranks)
        affordable = _MOST_NEIGHBOURS * (len(self.here.x) + 1) // (trials.continuous + 1)
        return self._points(ranks[: max(affordable, 2 * len(trials.lattice))])

    def _points(self, ranks: Iterable[Vector]) -> list[Vector]:
        points = (self._trials.region.point(row, self.here.x) for row in ranks)
        return [x for x in points if x is not None]

    def _try(self, name: str, rivals: list[Candidate], kind: StepKind = StepKind.LOW) -> bool:
        before = self.here
        for rival in sorted(rivals, key=self._judge.standing):
            is_open = rival not in self._left or rival.depth is Depth.POLISHED
            if is_open and self._judge.beats(rival, self.here):
                self._go(rival)
        if rivals:
            self._trials.report(kind, name, before, self.here)
        return self.here is not before

    def _deepen(self, end: Candidate) -> None:
        if end not in self._left and not self._judge.beats(self.here, end):
            self._replace(end)

    def _replace(self, end: Candidate) -> None:
        if end is not self.here:
            if self._judge.leader is self.here:
                self._judge.crown(end)
            self._go(end)

    def _go(self, candidate: Candidate) -> None:
        self.here = candidate
        self._left.add(candidate)
        self._trials.measure(candidate)
        self._judge.offer(candidate)
        rule_out_runaway(self._trials, self._moves, candidate)
