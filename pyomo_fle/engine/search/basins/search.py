"""The loop of the global search: explore, polish the best point, and end within the budget."""

import math
from typing import NoReturn

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine.local.descent import Run, measure
from pyomo_fle.engine.search.basins.lanes import side_by_side
from pyomo_fle.engine.search.basins.polish import Polisher
from pyomo_fle.engine.search.basins.region import Lookout
from pyomo_fle.engine.search.basins.ruggedness import is_rugged
from pyomo_fle.engine.search.basins.scout import Allowance, Scout
from pyomo_fle.engine.search.basins.shares import Shares
from pyomo_fle.engine.search.local import begin, search_locally
from pyomo_fle.engine.steps import survey
from pyomo_fle.engine.steps.context import Context

# A round is n + 1 evaluations. A descent may take so many: on smooth ground, and on rugged ground,
# where it would crawl. A patient one gets the second pair.
_ROUNDS, _PATIENT_ROUNDS = (40, 5), (math.inf, 30)
# A best point is polished early once it has stood for so many rounds, and so many times as long as
# all polishing has taken.
_STANDING, _STANDING_PER_POLISH = 60, 2
# What is kept back for a polish: so many rounds, on smooth ground and on rough, or so many times
# the dearest so far, but at most this share of the budget.
_RESERVE, _SAFETY, _LARGEST_RESERVE = (30, 100), 1.5, 0.35
# A winner that was reached this often is unlikely to fall in the last stretch.
_OFTEN = 3
# So many starts in a row that need no black box show that there is nothing left to try.
_MOST_IDLE = 50
# There are enough lanes for their gradients to fill the workers this many times.
_OVERBOOKING = 3


def search_globally(run: Run) -> NoReturn:
    first = begin(run)
    if not len(first.space.polytope.axes(first.space.units).variables):
        # The linear constraints leave only one point.
        search_locally(run)
    measure(first)
    _Search(run, first).carry_out()


class _Search:
    def __init__(self, run: Run, first: Context) -> None:
        self._run, self._first, self._round = run, first, first.space.dimension + 1
        self._scout = scout = Scout(run, first)
        self._polisher = Polisher(run, scout)
        noise = first.noise.random * float(first.noise.of_rows[0])
        self._rugged = is_rugged(Lookout(scout.region, run.gateway, run.rng), noise)
        self._shares = Shares(run.problem.size, scout.loose_end, rugged=self._rugged)
        self._budget = self._standing = self._idle = 0

    def carry_out(self) -> NoReturn:
        minima, remarks, polisher = self._scout.minima, self._scout.region.remarks(), self._polisher
        try:
            self._explore_and_polish()
        except Stop as stop:
            if not (stop.status is Status.BUDGET_SPENT and polisher.is_done):
                best = self._run.gateway.best
                if best and best.violation <= self._run.options.feasibility_tolerance:
                    remarks = [*minima.lead_with(best), *remarks]
                minima.attached_to(stop, None, remarks)
                raise
        raise minima.attached_to(polisher.verdict(), polisher.winner, remarks)

    def _explore_and_polish(self) -> None:
        gateway = self._run.gateway
        self._scout.descend(self._first, survey.RADIUS, self._allowance(patient=not self._rugged))
        lanes = min(gateway.width, 1 + math.ceil(_OVERBOOKING * gateway.width / self._round))
        while True:
            side_by_side(gateway, lanes, self._explore)
            if self._polisher.is_done and not self._may_explore():
                return
            if not self._polisher.is_done:
                self._polisher.polish()
                self._standing = 0

    def _explore(self, gateway: Gateway) -> None:
        while self._may_explore():
            self._try_a_start(gateway)

    def _may_explore(self) -> bool:
        wait = max(_STANDING * self._round, _STANDING_PER_POLISH * sum(self._polisher.costs))
        has_room = self._run.gateway.remaining > self._reserve() and self._idle < _MOST_IDLE
        return has_room and (self._polisher.is_done or self._standing < wait)

    def _try_a_start(self, gateway: Gateway) -> None:
        scout, before, spent, cost = self._scout, self._polisher.best, gateway.spent, 0
        lookout = Lookout(scout.region, gateway, self._run.rng)
        kind, start = self._shares.take_turn(lookout)
        if start is not None and not (sample := lookout.sample_at(start.point)).failed:
            context = scout.context_at(sample.x, gateway, [])
            radius = start.reach * scout.region.width_in_units
            scout.descend(context, radius, self._allowance(patient=start.patient))
            cost = context.archive.count
        cost, won = cost + lookout.count, self._polisher.is_better(self._polisher.best, before)
        self._shares.charge(kind, cost / self._round, won=won)
        self._standing = 0 if won else self._standing + cost
        self._idle = self._idle + 1 if gateway.spent == spent else 0

    def _allowance(self, *, patient: bool) -> Allowance:
        rounds = (_PATIENT_ROUNDS if patient else _ROUNDS)[self._rugged]
        return Allowance(rounds * self._round, self._reserve, patient)

    def _reserve(self) -> float:
        """After a polish, less is kept back, against the chance of a late winner."""
        polisher = self._polisher
        self._budget = max(self._budget, self._run.gateway.remaining)
        usual = _RESERVE[self._rugged or self._scout.pattern.noise.present] * self._round
        need = max(usual, _SAFETY * max(polisher.costs, default=0))
        need = min(need, _LARGEST_RESERVE * self._budget)
        if not polisher.is_done:
            return need
        return 0 if polisher.winner and polisher.winner.visits >= _OFTEN else need / 2
