"""The local search: one descent, and more from elsewhere only if it ends infeasible."""

from typing import NoReturn

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.local.descent import Effort, Result, Run, descend, prepare
from pyomo_fle.engine.search.scales import logarithmic_variables
from pyomo_fle.engine.search.warm import begin_warm, starts_warm
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.steps.context import Context

# In units: how far away the descents start that follow an infeasible one.
_RESTARTS = (0.3, 1.0, 1.0, 3.0)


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


def search_locally(run: Run) -> NoReturn:
    problem, warm, restarts = run.problem, starts_warm(run), list(_RESTARTS)
    context = begin_warm(run, begin) if warm else begin(run)
    coordinates, units = context.space.coordinates, context.space.units
    while True:
        result, warm = descend(context, Effort(near_minimum=warm)), False
        if result.verdict is not None and not _is_beaten(run, context, result):
            run.gateway.nominate(result.sample, 0.0)
            raise result.verdict
        best = run.gateway.best or result.sample
        if result.verdict is not None:
            x = best.x
        elif restarts:
            x = _elsewhere(context, restarts.pop(0) * units)
        elif run.gateway.ranking.is_feasible(best):
            raise verdicts.feasible_but_stuck()
        else:
            raise verdicts.locally_infeasible(problem, best)
        context = prepare(run, coordinates.anchored_at(x))
        _require_value(run, context)
        context.space.set_units(units, context.iterate.centre.x)


def _elsewhere(context: Context, reach: Vector) -> Vector:
    """A dead end often lies on bounds, so a random move must lead off them."""
    polytope, x = context.space.polytope, context.iterate.centre.x
    offset = reach * context.rng.uniform(-1, 1, len(x))
    ahead, behind = (np.clip(x + way, polytope.lower, polytope.upper) for way in (offset, -offset))
    further = np.where(np.abs(behind - x) > 2 * np.abs(ahead - x), behind, ahead)
    return context.space.coordinates.to_user(polytope.project(further))


def _require_value(run: Run, context: Context) -> Sample:
    centre = context.iterate.centre
    if context.aim.is_barred(centre):
        raise verdicts.locally_infeasible(run.problem, centre.sample)
    if centre.failed:
        raise verdicts.no_value()
    return centre.sample


def _is_beaten(run: Run, context: Context, result: Result) -> bool:
    """By a point from before the descent, whose value is a fact."""
    best, own = run.gateway.best, context.archive.best
    if best is None or own is None or context.noise.random:
        return False
    return run.gateway.ranking.is_better(best, own.sample, result.significant)
