"""The opening of any search that has few runs to spend, or workers that must not wait."""

from dataclasses import replace

from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.planning.planner import Planner
from pyomo_fle.engine.planning.progress import runs_since_gain
from pyomo_fle.engine.planning.rounds import run_plan
from pyomo_fle.engine.space.layout import Layout

# In multiples of n + 1 runs. A budget below the first is small. The plan has stalled after the
# second without a gain. With less than the third, a descent could not reach its verdict.
_SMALL_BUDGET, _PATIENCE, _VERDICT = 40, 5, 8
# Beyond these, a planned point takes too long, and slopes serve better.
_MOST_VARIABLES, _MOST_OUTPUTS, _MOST_GROUPS = 40, 500, 20


def plan(run: Run) -> Run:
    """Run planned points while they gain. Give the run that goes on from the best of them.

    The budget may then be spent, which the next evaluation will find.
    """
    problem, gateway, simplex = run.problem, run.gateway, run.problem.size + 1
    is_small = gateway.remaining < _SMALL_BUDGET * simplex
    if not (is_small and _suits_planning(run)):
        return run
    planner, earlier = Planner(problem, gateway.ranking, run.options.seed), len(gateway.table)

    def goes_on() -> bool:
        stalled = runs_since_gain(gateway.table, gateway.ranking) >= _PATIENCE * simplex
        return not stalled or gateway.remaining < _VERDICT * simplex

    run_plan(planner, gateway, goes_on=goes_on)
    run.samples.extend(sample for sample in gateway.table[earlier:] if not sample.failed)
    best = gateway.best
    return run if best is None else replace(run, problem=replace(problem, start=best.x))


def _suits_planning(run: Run) -> bool:
    """Boxes that give their own derivatives tell a descent far more for each run."""
    problem = run.problem
    if not 0 < problem.size <= _MOST_VARIABLES:
        return False
    if all(box.gradient is not None for box in problem.program.boxes):
        return False
    layout = Layout(problem)
    return layout.output_count <= _MOST_OUTPUTS and len(layout.groups) <= _MOST_GROUPS
