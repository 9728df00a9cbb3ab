"""The opening of any search that has few runs to spend, or workers that must not wait."""

from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import Gateway, StepKind
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.planning import emulator
from pyomo_fle.engine.planning.estimates import Estimates, noisy_outputs
from pyomo_fle.engine.planning.planner import Planner, suits_planning
from pyomo_fle.engine.planning.progress import runs_since_gain
from pyomo_fle.engine.planning.rounds import run_plan
from pyomo_fle.engine.search.sampler import Sampler

# In multiples of n + 1 runs. A budget below the first is small. The plan has stalled after the
# second without a gain. With less than the third, a descent could not reach its verdict.
_SMALL_BUDGET, _PATIENCE, _VERDICT = 40, 5, 10
# A fit that leaves this share of an output's changes unexplained may have met noise.
_UNEXPLAINED = 1e-2


def plan(run: Run) -> Run:
    """Run planned points while they gain. Give the run that goes on from the best of them.

    The budget may then be spent, which the next evaluation will find.
    """
    problem, gateway, options = run.problem, run.gateway, run.options
    is_small = gateway.remaining < _SMALL_BUDGET * (problem.size + 1)
    keeps_busy = options.asynchronous and gateway.width > 1
    if not (gateway.remaining and (is_small or keeps_busy) and suits_planning(problem)):
        return run
    nearby = not is_small and options.search == "local"
    planner = Planner(problem, gateway.ranking, options.seed, nearby=nearby)
    earlier, patience = len(gateway.table), _PATIENCE * (problem.size + 1) + gateway.width

    def hands_over() -> bool:
        return (
            gateway.remaining >= _VERDICT * (problem.size + 1)
            and len(gateway.table) - earlier >= patience
            and runs_since_gain(gateway.table, gateway.ranking) >= patience
        )

    def is_repeat_due() -> bool:
        is_last = 0 < gateway.remaining <= gateway.width
        return is_last and options.noise is None and _may_be_noisy(planner, gateway)

    def goes_on() -> bool:
        return not (hands_over() or is_repeat_due())

    run_plan(planner, gateway, asynchronous=options.asynchronous, goes_on=goes_on)
    if is_repeat_due() and gateway.best:
        gateway.step = StepKind.PROBE
        gateway.samples([gateway.best.x], resample=True)
        run_plan(planner, gateway, asynchronous=options.asynchronous, goes_on=goes_on)
    if not hands_over():
        Estimates(planner, gateway, options.noise).nominate()
    run.samples.extend(sample for sample in gateway.table[earlier:] if not sample.failed)
    best = gateway.best
    return run if best is None else replace(run, problem=replace(problem, start=best.x))


class Planned:
    """A kind of start that needs no descent: a round of planned points, around the best."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def __call__(self, sampler: Sampler) -> None:
        problem, gateway, options = self._run.problem, self._run.gateway, self._run.options
        around = replace(problem, start=sampler.best.candidate.x)
        planner = Planner(around, gateway.ranking, options.seed, nearby=True)
        enough = len(gateway.table) + problem.size + 1
        run_plan(planner, gateway, goes_on=lambda: len(gateway.table) < enough)


def _may_be_noisy(planner: Planner, gateway: Gateway) -> bool:
    """Only a repeat can tell noise from a rough output, and it is worth a run only then."""
    runs, best, simplex = planner.read(gateway.table), gateway.best, planner.cube.problem.size + 1
    if best is None or runs.eligible.sum() <= 2 * simplex or noisy_outputs(runs) is not None:
        return False
    order = runs.nearest(planner.cube.place(best.x))
    near = order[runs.eligible[order]][: 2 * simplex]
    means = emulator.fit(planner.structure, runs, order).predict(runs.places[near]).outputs
    errors, changes = (means - runs.outputs[near]).std(axis=0), runs.outputs[near].std(axis=0)
    return bool(np.any(errors[changes > 0] > _UNEXPLAINED * changes[changes > 0]))
