"""The one loop that decides where to start next: iterated local search (Lourenço and others, 2003).

It explores with quick descents from many starts, and confirms the best point with a whole one.
A global search explores for as long as the budget lasts. A local one explores only a lattice or
uneven ground, whose many minima are mostly poor, and only while that gains.
Either starts anew from an infeasible end.
"""

import math
from dataclasses import replace
from typing import NoReturn

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.search import answers, cma, starts
from pyomo_fle.engine.search.answers import Answer
from pyomo_fle.engine.search.axes import Axes
from pyomo_fle.engine.search.candidate import Candidate, Depth
from pyomo_fle.engine.search.descents import Allowance
from pyomo_fle.engine.search.lanes import Lanes
from pyomo_fle.engine.search.minima import Minima
from pyomo_fle.engine.search.neighbourhoods import NeighbourhoodDescent as Descent
from pyomo_fle.engine.search.planned import Planned
from pyomo_fle.engine.search.sampler import Sampler, Start
from pyomo_fle.engine.search.starts import Kind
from pyomo_fle.engine.search.trend import Scatter
from pyomo_fle.engine.search.trials import NOISY, Trials

_CHEAP = (Descent.follow_trend, Descent.poll)
_QUICK = (*_CHEAP, Descent.settle)
_PATIENT = (*_QUICK, Descent.follow_best_neighbours)
_OPENING = (*_PATIENT, Descent.look_out)
_FINAL = (*_CHEAP, Descent.check, Descent.follow_neighbours)

# In rounds: what a descent usually needs, and what it gets where it would crawl or soon be undone.
_USUAL, _BRIEF = 30, 5
# A local search stops exploring after so many fruitless starts in a row.
_PATIENCE = 6
# In rounds: what a confirmation usually takes, and the descent from each neighbour on top.
_CONFIRMATION, _PER_NEIGHBOUR = 40, 8
# At most this share of the budget is kept back to confirm the best point.
_LARGEST_RESERVE = 0.35
# A winner that was reached this often is unlikely to fall in the last stretch.
_OFTEN = 3
# Nothing is left to try once the points looked at outnumber those paid for by this many times, and
# by this many times n + 1.
_MOST_LOOKS, _FREE_LOOKS = 10, 200
# There are enough lanes for their gradients to fill the workers this many times.
_OVERBOOKING = 3


def search(run: Run) -> NoReturn:
    Restarts(run).carry_out()


class Restarts:
    def __init__(self, run: Run) -> None:
        self._gateway = Lanes(run.gateway)
        self._trials = Trials(replace(run, gateway=self._gateway))
        self._scatter, self._minima = Scatter(self._trials), Minima(self._trials)
        self._is_global, self._round = run.options.search == "global", run.problem.size + 1
        self._answer: Answer | None = None
        """None while the best point is still to be confirmed."""
        self._sampler, self._escapes = Sampler(self._trials), [Kind(starts.escape, 1.0)]
        self._kinds = [Kind(Axes(), 1.0, has_memory=True), Kind(starts.hop, 1.0)]
        self._is_rugged = False
        self._costs: list[int] = []
        """Of each confirmation."""
        self._fruitless: list[int] = []
        """What each start has cost since the best point last moved."""
        self._spent_before = run.gateway.spent

    def carry_out(self) -> NoReturn:
        """However it ends, the gateway's best point is the one that the `Stop` speaks of."""
        try:
            stop = self._verdict(self._loop())
        except Stop as early:
            stop, answer = early, self._answer if early.status is Status.BUDGET_SPENT else None
            if answer and (self._is_global or answer.verdict) and not self._is_challenged(answer):
                stop = self._verdict(answer)
        if self._is_global:
            self._minima.attach_to(stop)
        raise stop

    def _loop(self) -> Answer:
        gateway = self._gateway
        self._open()
        lanes = min(gateway.width, 1 + math.ceil(_OVERBOOKING * gateway.width / self._round))
        if all(kind.has_memory for kind in self._kinds):
            lanes = min(lanes, len(self._kinds))
        while True:
            if self._may_explore():
                gateway.side_by_side(lanes, self._explore)
            elif self._answer is None:
                self._confirm(self._trials.best)
            else:
                return self._answer

    def _open(self) -> None:
        """The descent from the user's start, and the choice of the kinds of start to follow it."""
        trials = self._trials
        if not (self._is_global or trials.lattice):
            self._kinds = [Kind(Planned(trials.run), 1.0, has_memory=True)]
            if (end := trials.first_descent()).depth is Depth.CHECKED:
                self._conclude(end, [], retry=True)
            return
        trials.measure(start := trials.start())
        if self._is_global:
            self._is_rugged = starts.is_rugged(self._sampler, trials.descents.blur(start.sample))
            self._kinds = self._global_kinds()
        descent = Descent(trials, self._scatter, start, self._allowance(start, patient=True))
        descent.sweep()
        descent.run(*_OPENING)
        self._file(descent.here, start, patient=True)

    def _global_kinds(self) -> list[Kind]:
        rugged, size = self._is_rugged, self._round - 1
        kinds = [
            Kind(starts.anywhere, 0.5 if rugged else 3.0),
            Kind(Axes(), 1.0 if rugged else 0.5, has_memory=True),
            Kind(starts.hop, 0.5),
            Kind(self._minima.loose_end, 0.3 if rugged else 1.0),
        ]
        if size <= cma.MOST_VARIABLES:
            kinds.append(Kind(cma.Evolution(size), 3.0 if rugged else 1.0, has_memory=True))
        return kinds

    def _may_explore(self) -> bool:
        gateway, answer = self._gateway, self._answer
        paid = gateway.spent - self._spent_before
        if self._trials.looks > _MOST_LOOKS * paid + _FREE_LOOKS * self._round:
            return False
        if self._is_global and gateway.best:
            # A best point that has stood for long is confirmed early, in case the run is cut short.
            is_due = sum(self._fruitless) >= 2 * max(_USUAL * self._round, sum(self._costs))
            return gateway.remaining > self._reserve() and not (is_due and answer is None)
        has_many_minima = bool(self._trials.lattice) or self._trials.descents.is_uneven
        is_wanted = (has_many_minima and not self._costs) or bool(answer and not answer.verdict)
        return is_wanted and len(self._fruitless) < _PATIENCE

    def _explore(self) -> None:
        trials, gateway = self._trials, self._gateway
        while self._may_explore():
            before, asked, best = self._leader, gateway.asked, gateway.best
            is_lost = not (best and (self._is_global or gateway.ranking.is_feasible(best)))
            kind, start = starts.take_turn(self._escapes if is_lost else self._kinds, self._sampler)
            if start is not None:
                self._descend_from(start)
            answer = self._answer
            if answer and self._is_challenged(answer) and trials.is_beaten(answer.candidate):
                self._answer = None
            won = not trials.cube.are_near(self._leader.x, before.x)
            if won and trials.lattice:
                Descent(trials, self._scatter, trials.best, Allowance(_USUAL)).run(*_QUICK)
            kind.charge((gateway.asked - asked) / self._round, won=won)
            self._fruitless = [] if won else [*self._fruitless, gateway.asked - asked]

    @property
    def _leader(self) -> Candidate:
        return self._answer.candidate if self._answer else self._trials.best

    def _is_challenged(self, answer: Answer) -> bool:
        """Another dead end is worth a whole descent only if it halves the violation."""
        best, holder = self._trials.best, answer.candidate
        is_dead_end = not self._gateway.ranking.is_feasible(best.sample)
        if is_dead_end and 2 * best.sample.violation > holder.sample.violation > 0:
            return False
        return self._trials.is_ahead(best, holder)

    def _descend_from(self, start: Start) -> None:
        if not start.candidate.sample.failed:
            allowance = self._allowance(patient=start.patient, start=start.candidate)
            allowance = allowance._replace(step=start.step * self._trials.cube.widths)
            descent = Descent(self._trials, self._scatter, start.candidate, allowance)
            descent.run(*(_PATIENT if start.patient else _QUICK))
            if start.patient or descent.here is not start.candidate or not descent.here.depth:
                self._file(descent.here, start.candidate, patient=start.patient)

    def _allowance(self, start: Candidate, *, patient: bool) -> Allowance:
        def is_pointless(sample: Sample) -> bool:
            is_known = self._minima.entered(sample, start.x) is not None
            return is_known or (self._is_global and self._gateway.remaining <= self._reserve())

        crawls = self._is_rugged or self._trials.lattice or not self._is_global
        if patient:
            return Allowance(_USUAL if crawls else math.inf, is_pointless=is_pointless)
        return Allowance(_BRIEF if crawls else _USUAL, self._leader, is_pointless=is_pointless)

    def _file(self, end: Candidate, start: Candidate, *, patient: bool) -> None:
        """Add what a descent found to the list of minima."""
        trials, minima = self._trials, self._minima
        if not (self._is_global and self._gateway.ranking.is_feasible(end.sample)):
            return
        if basin := minima.entered(end.sample, start.x):
            basin.visits += 1
        elif not trials.continuous or (patient and end.depth >= Depth.SETTLED):
            minima.add(end, self._sampler)
        elif trials.lattice or end.depth < Depth.SETTLED:
            if not patient:
                minima.postpone(end)
        # A start that does not move at all lies on a plateau.
        elif not np.array_equal(end.x, start.x):
            minima.add(end, self._sampler)

    def _confirm(self, start: Candidate) -> None:
        """Go on from the start until it withstands the final check, and all its neighbours."""
        trials, spent = self._trials, self._gateway.spent
        descent = Descent(trials, self._scatter, start, Allowance(0))
        descent.run(*_FINAL)
        end, retry = descent.here, not self._gateway.ranking.is_feasible(start.sample)
        if self._is_global and answers.has_converged(trials, end):
            self._minima.add(end, self._sampler, max(self._minima.withdraw(start), 1))
        self._conclude(end, descent.tried, retry=retry)
        self._costs.append(self._gateway.spent - spent)
        self._fruitless = []

    def _conclude(self, end: Candidate, neighbours: list[Candidate], *, retry: bool) -> None:
        """After a failure, `retry` allows a descent from a feasible point that was passed by."""
        trials, self._answer = self._trials, None
        if trials.lattice:
            trials.descents.archive.rule_out_outage()
        if answers.has_converged(trials, end):
            if not trials.is_beaten(end):
                self._answer = answers.success(trials, end, neighbours)
        elif not (retry and self._gateway.ranking.is_feasible(trials.best.sample)):
            self._answer = Answer(trials.best)

    def _verdict(self, answer: Answer) -> Stop:
        if not (answer.verdict and answer.sample):
            return answers.failure(self._trials.run)
        self._gateway.nominate(answer.sample, 0.0)
        return answer.verdict

    def _reserve(self) -> float:
        """For a confirmation. After one, less is kept back, against a late winner."""
        trials, gateway, leader = self._trials, self._gateway, self._leader
        rounds = _CONFIRMATION + _PER_NEIGHBOUR * len(trials.moves.adjacent(leader))
        rounds *= (
            NOISY if self._is_rugged or trials.descents.is_noisy or trials.judge.is_needed else 1
        )
        need = max(rounds * (trials.continuous + 1), 1.5 * max(self._costs, default=0))
        need = min(need, _LARGEST_RESERVE * (gateway.spent + gateway.remaining))
        if self._answer is None:
            return need
        basin = self._minima.around(leader.x)
        return 0 if basin and basin.visits >= _OFTEN else need / 3
