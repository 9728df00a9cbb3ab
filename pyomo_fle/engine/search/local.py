"""The opening of a search without discrete variables: the descent from the user's start."""

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.local.descent import Effort, Result, Run, descend, prepare
from pyomo_fle.engine.planning.planner import suits_planning
from pyomo_fle.engine.search.scales import logarithmic_variables
from pyomo_fle.engine.search.warm import begin_warm, starts_warm
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.steps.context import Context

# A jump is a cliff from this share of its output's variation.
_CLIFF = 1e-3


def begin(run: Run) -> Context:
    """The first descent's context: at the user's start or near it, on the scales that suit."""
    problem, nothing = run.problem, np.zeros(run.problem.size, bool)
    context = prepare(run, Coordinates(problem, problem.start, nothing, nothing))
    start = _require_value(run, context)
    if not problem.size:
        raise verdicts.nothing_free(problem, start, run.gateway.ranking)
    logarithmic = logarithmic_variables(run, start)
    if logarithmic.any():
        context = prepare(run, Coordinates(problem, start.x, nothing, logarithmic))
    return context


def descend_from_start(run: Run) -> tuple[Context, Result]:
    warm = starts_warm(run)
    context = begin_warm(run, begin) if warm else begin(run)

    def meets_a_cliff(context: Context) -> bool:
        """Slopes would crawl along it, where planned points stride."""
        is_high = context.jumps.height(context.iterate.centre.x) > _CLIFF
        return is_high and suits_planning(run.problem)

    return context, descend(context, Effort(near_minimum=warm, call_off=meets_a_cliff))


def _require_value(run: Run, context: Context) -> Sample:
    centre = context.iterate.centre
    if context.aim.is_barred(centre):
        raise verdicts.locally_infeasible(run.problem, centre.sample)
    if centre.failed:
        raise verdicts.no_value()
    return centre.sample
