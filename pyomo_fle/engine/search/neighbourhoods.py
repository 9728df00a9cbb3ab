"""Variable-neighbourhood descent (Hansen and Mladenović, 2001): cheap moves first, dear ones when
those fail, and back to the first after each gain.

Without discrete variables there are no neighbours, and only the moves that descend do anything.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from pyomo_fle.core.gateway import Iteration, StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.search.candidate import Candidate, Depth
from pyomo_fle.engine.search.descents import Allowance
from pyomo_fle.engine.search.trend import Scatter, Trend
from pyomo_fle.engine.search.trials import Trials
from pyomo_fle.engine.space.lattice import FARTHEST

# Points for each variable: in the first sweep, and in one from where nothing nearby gains.
_FIRST_SWEEP, _LATER_SWEEP = 3, 6
# The trend gets a try for each of these multiples of its usual number of points.
_BREADTHS = (1.0, 2.0, 0.5)
# In rounds: how long the continuous variables follow a neighbour before a verdict is at stake.
_BRIEFLY = 4
# In multiples of n + 1: the most neighbours that are tried, if none needs a descent.
_MOST_NEIGHBOURS = 30
# So few are all followed, since one evaluation misjudges one that breaks a constraint.
_FEW_NEIGHBOURS = 4
# In ranks. A sweep and the trend cover any shorter range.
_LONG_RANGE = 15
# Values have no floor if the last doubling gains at least half of what so many did on average.
_DOUBLINGS = 20


class NeighbourhoodDescent:
    """Each public method but `run` is a move, which may replace `here` with a better candidate."""

    def __init__(
        self, trials: Trials, scatter: Scatter, start: Candidate, allowance: Allowance
    ) -> None:
        self._trials, self._scatter, self._allowance = trials, scatter, allowance
        self._lattice, self._moves, self._rng = trials.lattice, trials.moves, trials.run.rng
        self.here = start
        self.tried: list[Candidate] = []
        """The neighbours of `here`, after the continuous variables have followed."""
        self._visited = {start}
        """Noise, or the tolerance on constraints, could lead in circles through these."""
        self._looked_out_from: set[bytes] = set()

    def run(self, *moves: Callable[["NeighbourhoodDescent"], None]) -> None:
        """Until all have failed in a row."""
        number = 0
        while number < len(moves):
            before = self.here
            moves[number](self)
            number = number + 1 if self.here is before else 0

    def sweep(self, count: int = _FIRST_SWEEP) -> None:
        """Across the range of each discrete variable in turn, and of as many continuous ones."""
        trials, lattice, rng = self._trials, self._lattice, self._rng
        continuous = rng.permutation(np.flatnonzero(~lattice.mask))[: len(lattice)]
        cube = replace(trials.cube, centre=self.here.x)
        for index in rng.permutation(np.append(lattice.indices, continuous)):
            x, shares = self.here.x, (np.arange(count) + rng.uniform(0.2, 0.8)) / count
            moving = np.arange(len(x)) == index
            line = (np.where(moving, cube.at(np.full(len(x), share)), x) for share in shares)
            self._try("sweep", trials.evaluate(self._allowed(line)))

    def look_out(self) -> None:
        """Beyond the adjacent values, once for the same ranks."""
        if self._lattice and (key := self.here.ranks.tobytes()) not in self._looked_out_from:
            self._looked_out_from.add(key)
            self.sweep(_LATER_SWEEP)
            further = self._rng.permutation(self._moves.further_out(self.here))
            points = self._with_ranks(further[: _LATER_SWEEP * len(self._lattice)])
            self._try("wide", self._trials.evaluate(points))

    def follow_trend(self) -> None:
        trials, here, adjacent = self._trials, self.here, self._moves.adjacent(self.here)
        for breadth in _BREADTHS if len(adjacent) and not here.sample.failed else ():
            trend = Trend(trials, self._scatter, here, breadth)
            points = (trials.region.point(row, trend.near(row)) for row in trend.lowest(adjacent))
            new = (x for x in points if x is not None and not trials.is_known(x))
            batch = trials.evaluate(islice(new, trials.run.gateway.width), StepKind.FULL)
            gained = self._try("trend", batch, StepKind.FULL)
            # A long way down a valley, the trend's own reach would grow only slowly.
            if gained and (self._lattice.spans > _LONG_RANGE).any():
                self._extrapolate(here, rounds=0)
            if not batch or gained:
                return

    def poll(self) -> None:
        """The adjacent ranks, with the continuous variables as they are."""
        here, points, width = self.here, self._neighbours(), self._trials.run.gateway.width
        for first in range(0, len(points), width):
            if self._try("adjacent", self._trials.evaluate(points[first : first + width])):
                self._extrapolate(here, rounds=0)
                return

    def settle(self) -> None:
        """A quick descent in the continuous variables."""
        end = self._trials.descend(self.here, self._allowance)
        if end not in self._visited and not self._trials.beats(self.here, end):
            self._go(end)

    def check(self) -> None:
        """A whole descent has the last word on these ranks, even if it is worse."""
        self._go(self._trials.check(self.here))

    def follow_best_neighbours(self) -> None:
        self._follow_neighbours(max(len(self._lattice), _FEW_NEIGHBOURS), _BRIEFLY)

    def follow_neighbours(self) -> None:
        """The adjacent ranks again, each with a descent in the continuous variables."""
        self._follow_neighbours(None, math.inf)

    def _follow_neighbours(self, count: int | None, rounds: float) -> None:
        trials, here, self.tried = self._trials, self.here, []
        for neighbour in trials.order(trials.evaluate(self._neighbours()))[:count]:
            self.tried.append(trials.descend(neighbour, Allowance(rounds, here)))
            if self._try("neighbour", self.tried[-1:]):
                self._extrapolate(here, _BRIEFLY)
                return

    def _extrapolate(self, origin: Candidate, rounds: float) -> None:
        """Double the move that gained for as long as it gains, and then close in by halves."""
        trials, move = self._trials, self.here.ranks - origin.ranks
        drift, multiple = self.here.x - origin.x, 1

        def gains(multiple: int) -> bool:
            ranks = self._lattice.clip(self.here.ranks + multiple * move)
            x = trials.region.point(ranks, self.here.x + multiple * drift)
            if x is None or np.array_equal(ranks, self.here.ranks):
                return False
            end = trials.descend(trials.evaluate([x])[0], Allowance(rounds, self.here))
            return self._try("stride", [end])

        while gains(multiple):
            multiple *= 2
        while multiple := multiple // 2:
            if not gains(multiple) and multiple > 1:
                gains(-multiple)

    def _neighbours(self) -> list[Vector]:
        """In the order of the trend, and no more than can be paid for."""
        trials, ranks = self._trials, self._moves.adjacent(self.here)
        if len(ranks) > 1 and not self.here.sample.failed:
            ranks = Trend(trials, self._scatter, self.here).order(ranks)
        affordable = _MOST_NEIGHBOURS * (len(self.here.x) + 1) // (trials.continuous + 1)
        return self._with_ranks(ranks[: max(affordable, 2 * len(self._lattice))])

    def _with_ranks(self, ranks: Iterable[Vector]) -> list[Vector]:
        return self._allowed(self._lattice.placed(row, self.here.x) for row in ranks)

    def _allowed(self, wanted: Iterable[Vector]) -> list[Vector]:
        points = (self._trials.region.point(self._lattice.ranks(x), x) for x in wanted)
        return [x for x in points if x is not None]

    def _try(self, name: str, rivals: list[Candidate], kind: StepKind = StepKind.LOW) -> bool:
        trials, before = self._trials, self.here
        for rival in trials.order(rivals):
            is_open = rival not in self._visited or rival.depth is Depth.CHECKED
            if is_open and trials.beats(rival, self.here):
                self._go(rival)
        if rivals:
            length = float(np.abs(self.here.x - before.x).max())
            trials.run.gateway.report(Iteration(kind, name, self.here is not before, length))
        return self.here is not before

    def _go(self, candidate: Candidate) -> None:
        self.here = candidate
        self._visited.add(candidate)
        self._trials.measure(candidate)
        self._rule_out_runaway()

    def _rule_out_runaway(self) -> None:
        """Raise `Stop` if the ranks have gone as far as floats can count, and still gain."""
        trials, lattice, here = self._trials, self._lattice, self.here
        problem, places = trials.run.problem, lattice.indices
        bounds = np.where(here.ranks > 0, problem.upper[places], problem.lower[places])
        gone = np.isinf(bounds) & (np.abs(here.ranks) > FARTHEST / 4)
        if not (gone.any() and trials.run.gateway.ranking.is_feasible(here.sample)):
            return
        running = np.abs(here.ranks) > FARTHEST**0.75
        behind = (lattice.clip(here.ranks / 2.0 ** (running * k)) for k in (1, 1 + _DOUBLINGS))
        points = [self._moves.toward(here, lattice.placed(ranks, here.x)) for ranks in behind]
        near, far = (
            trials.descend(start, Allowance(math.inf)).sample.objective
            for start in trials.evaluate(points, StepKind.PROBE)
        )
        if 2 * (near - here.sample.objective) >= (far - near) / _DOUBLINGS > 0:
            raise verdicts.unbounded(problem.names[places[gone.argmax()]])
