"""The search for the front of several objectives: planned points, until the budget is spent."""

from collections.abc import Callable
from typing import NoReturn

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.planning.estimates import Estimates, noisy_outputs
from pyomo_fle.engine.planning.front import hypervolume_gain
from pyomo_fle.engine.planning.planner import Planner
from pyomo_fle.engine.planning.rounds import run_plan


def search_front(run: Run) -> NoReturn:
    gateway, search = run.gateway, _Search(run)
    try:
        search.spend()
    finally:
        # The last runs belong on the front, however the search ends.
        search.estimates.nominate()
    if gateway.best is None:
        raise verdicts.no_value()
    if gateway.remaining:
        message = f"After {gateway.spent} evaluations the search finds no point that has not run."
    else:
        message = (
            f"All {gateway.spent} evaluations are spent. "
            f"Raise {run.options.budget_option} to go further."
        )
    raise Stop(Status.BUDGET_SPENT, message)


class _Search:
    def __init__(self, run: Run) -> None:
        self._gateway, self._options, self._problem = run.gateway, run.options, run.problem
        self._planner = Planner(
            run.problem, run.gateway.ranking, run.options.seed, hypervolume_gain
        )
        self.estimates = Estimates(self._planner, run.gateway, run.options.noise)

    def spend(self) -> None:
        gateway, earlier = self._gateway, len(self._gateway.table)

        def own() -> list[Sample]:
            return [sample for sample in gateway.table[earlier:] if not sample.failed]

        self._plan(until=lambda: len(own()) > self._problem.size + 1)
        runs = self._planner.read(gateway.table)
        untested = self._options.noise != 0 and noisy_outputs(runs) is None
        if untested and self._problem.program.sites and own() and gateway.remaining:
            gateway.step = StepKind.PROBE
            gateway.samples([own()[-1].x], resample=True)
        # Points that need no new call are free, and can end a plan before the budget does.
        spent = -1
        while gateway.remaining and gateway.spent > spent:
            spent = gateway.spent
            self._plan(until=lambda: False)

    def _plan(self, until: Callable[[], bool]) -> None:
        def goes_on() -> bool:
            self.estimates.nominate()
            return not until()

        asynchronous = self._options.asynchronous
        run_plan(self._planner, self._gateway, asynchronous=asynchronous, goes_on=goes_on)
