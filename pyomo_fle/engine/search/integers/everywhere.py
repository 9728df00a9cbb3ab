"""The global search of a model with discrete variables: short climbs from many starts."""

from typing import NoReturn

import numpy as np

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.search.basins.cube import Cube
from pyomo_fle.engine.search.basins.minima import Basin, Minima
from pyomo_fle.engine.search.basins.shares import Shares
from pyomo_fle.engine.search.integers.candidate import Candidate, Depth
from pyomo_fle.engine.search.integers.climb import Climb, Ground
from pyomo_fle.engine.search.integers.conclusion import Answer, conclude
from pyomo_fle.engine.search.integers.lookout import Lookout
from pyomo_fle.engine.search.integers.ranges import Ranges
from pyomo_fle.engine.search.integers.search import (
    CHEAP,
    OPENING,
    SHORT,
    confirm,
    first_climb,
    restart_while_infeasible,
)

_LONGER = (*CHEAP, Climb.settle, Climb.follow_best_neighbours, Climb.settle_fully)
# What is kept back to confirm the best point, in evaluations for each continuous variable and one
# more: for each neighbour, and for the polish. Random noise makes it so many times dearer.
_PER_NEIGHBOUR, _PER_POLISH, _NOISY = 8, 50, 6
# The most that is kept back, as shares of the budget: before that is done, and after.
_LARGEST_RESERVE = (0.35, 0.08)
# With more neighbours than this, detours would leave too little for other starts.
_MOST_DETOURS = 6
# Nothing is left to try once the points looked at outnumber those paid for by this many times, and
# by this many times n + 1.
_MOST_LOOKS, _FREE_LOOKS = 10, 200


def search_lattice_globally(run: Run) -> NoReturn:
    _Search(Ground.of(run)).carry_out()


class _Search:
    def __init__(self, ground: Ground) -> None:
        self._ground, self._trials, self._judge = ground, ground.trials, ground.trials.judge
        self._run, self._budget = ground.trials.run, ground.trials.run.gateway.remaining
        self._spent_before = self._run.gateway.spent
        self._ranges = Ranges(ground.trials, self._run.problem.start)
        self._minima = Minima(self._place)
        self._unfinished: list[Climb] = []
        self._ends: list[bytes] = []
        self._detoured: Vector = np.empty(0)
        self._detours: list[Vector] = []
        """The ranks adjacent to those, from which none has set out yet."""
        self._confirmed: tuple[Candidate, Answer, Basin | None] | None = None
        self._standing = self._polishing = 0

    def carry_out(self) -> NoReturn:
        try:
            self._explore_and_confirm()
        except Stop as stop:
            if not (stop.status is Status.BUDGET_SPENT and self._is_confirmed()):
                self._minima.attached_to(stop, None, self._ranges.remarks())
                raise
        assert self._confirmed is not None
        _, answer, winner = self._confirmed
        if winner is not None:
            self._run.gateway.nominate(answer.sample, 0.0)
        raise self._minima.attached_to(answer.verdict, winner, self._ranges.remarks())

    def _explore_and_confirm(self) -> None:
        ground, judge = self._ground, self._judge
        (climb := first_climb(ground)).run(*OPENING)
        if climb.here.depth is Depth.SETTLED:
            self._count(climb.here)
        else:
            self._file(climb)
        if judge.leader.sample.failed:
            climb = restart_while_infeasible(ground, climb)
        if judge.leader.sample.failed:
            raise conclude(ground, climb).verdict
        self._ranges = Ranges(self._trials, self._run.problem.start)
        lookout = Lookout(self._trials, ground.moves, self._ranges)
        size, finish = self._run.problem.size, self._finish_a_climb
        smooth, rugged = (Shares(size, finish, rugged=each) for each in (False, True))
        while True:
            if self._run.gateway.remaining > self._reserve() and not self._is_exhausted():
                self._take_turn(rugged if self._is_rugged() else smooth, lookout)
            elif self._is_confirmed():
                return
            else:
                self._confirm()

    def _take_turn(self, shares: Shares, lookout: Lookout) -> None:
        gateway, judge = self._run.gateway, self._judge
        is_rough = self._trials.continuous and judge.leader.depth is not Depth.POLISHED
        if is_rough and self._standing >= self._polishing:
            self._polish_the_leader()
            return
        spent, leader = gateway.spent, judge.leader
        kind, start = shares.take_turn(lookout)
        if start is not None and (candidate := lookout.candidate_at(start.point)) is not leader:
            self._climb_from(candidate)
        if judge.leader is not leader and judge.leader.depth is Depth.GLANCED:
            self._climb_from(judge.leader)
        cost, won = gateway.spent - spent, not self._trials.are_near(judge.leader.x, leader.x)
        shares.charge(kind, cost / (self._run.problem.size + 1), won=won)
        self._standing = 0 if won else self._standing + cost
        # A leader that only seemed better, by luck, must not displace the confirmed one.
        if self._confirmed is not None:
            judge.offer(self._confirmed[0])

    def _is_rugged(self) -> bool:
        """Whether climbs mostly end at ranks where none has ended before."""
        return 2 * len(set(self._ends)) > len(self._ends)

    def _is_exhausted(self) -> bool:
        paid, size = self._run.gateway.spent - self._spent_before, self._run.problem.size
        return self._trials.looks > _MOST_LOOKS * paid + _FREE_LOOKS * (size + 1)

    def _climb_from(self, start: Candidate) -> None:
        if not start.sample.failed:
            (climb := Climb(self._ground, start)).run(*SHORT)
            self._ends.append(climb.here.ranks.tobytes())
            self._file(climb)

    def _polish_the_leader(self) -> None:
        """Once it has stood for as long as all polishing has taken, so that an early end has it."""
        spent = self._run.gateway.spent
        Climb(self._ground, self._judge.leader).polish()
        self._standing, cost = 0, self._run.gateway.spent - spent
        self._polishing += max(cost, 1)

    def _finish_a_climb(self, _: Cube) -> None:
        """A detour around the best point, or else the best of the climbs that stopped short."""
        if self._take_a_detour():
            return
        self._unfinished.sort(key=lambda each: self._judge.standing(each.here), reverse=True)
        is_new = False
        while self._unfinished and not is_new:
            climb = self._unfinished.pop()
            if is_new := self._basin_of(climb.here) is None:
                climb.run(*_LONGER)
            self._count(climb.here)

    def _take_a_detour(self) -> bool:
        """A larger size may gain only once the count has followed it, over many values."""
        leader, trials = self._judge.leader, self._trials
        if not np.array_equal(leader.ranks, self._detoured):
            self._detoured = leader.ranks
            adjacent = self._ground.moves.adjacent(leader)
            self._detours = list(adjacent) if len(adjacent) <= _MOST_DETOURS else []
        if not self._detours or len(trials.lattice) == 1:
            return False
        ranks = self._detours.pop()
        if (x := trials.region.point(ranks, leader.x)) is not None:
            climb = Climb(self._ground, trials.glance([x])[0], held=ranks != leader.ranks)
            climb.run(Climb.settle, Climb.follow_best_neighbours)
            self._climb_from(climb.here)
        return True

    def _file(self, climb: Climb) -> None:
        if self._trials.continuous and self._basin_of(climb.here) is None:
            self._unfinished.append(climb)
        else:
            self._count(climb.here)

    def _count(self, end: Candidate) -> Basin | None:
        if not self._judge.is_feasible(end):
            return None
        return self._minima.add(
            end.sample, lambda one, other: self._trials.are_near(one.x, other.x)
        )

    def _confirm(self) -> None:
        before = self._basin_of(self._judge.leader)
        climb = confirm(self._ground, Climb(self._ground, self._judge.leader), *CHEAP)
        answer, basin = conclude(self._ground, climb), self._basin_of(climb.here)
        if before is not None and before is not basin:
            self._minima.remove(before)
        winner = None
        if answer.verdict.status is Status.CONVERGED and (
            winner := basin or self._count(climb.here)
        ):
            self._minima.revise(winner, answer.sample)
        self._confirmed = self._judge.leader, answer, winner

    def _is_confirmed(self) -> bool:
        self._trials.catch_up()
        return self._confirmed is not None and self._confirmed[0] is self._judge.leader

    def _reserve(self) -> float:
        """Once the best point is confirmed, a little is still kept, against a late winner."""
        continuous, neighbours = (
            self._trials.continuous,
            self._ground.moves.adjacent(self._judge.leader),
        )
        need = (_PER_NEIGHBOUR * len(neighbours) + _PER_POLISH) * (continuous + 1)
        need *= _NOISY if self._judge.random else 1
        self._budget = max(self._budget, self._run.gateway.remaining)
        return min(need, _LARGEST_RESERVE[self._is_confirmed()] * self._budget)

    def _basin_of(self, candidate: Candidate) -> Basin | None:
        basin = self._minima.nearest(candidate.x)[0]
        return basin if basin and self._trials.are_near(basin.sample.x, candidate.x) else None

    def _place(self, x: Vector) -> Vector:
        """Other ranks are another place, however long their range."""
        lattice = self._trials.lattice
        return np.asarray(lattice.ranked(x) / np.where(lattice.mask, 1.0, self._ranges.widths))
