"""The engine's front door: from a method's name to its steps."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.options import PAPER_METHODS, Options
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.engine.paper.methods import optimise_as_published


def optimise(problem: Problem, gateway: Gateway, options: Options) -> NoReturn:
    if options.method in PAPER_METHODS:
        optimise_as_published(problem, gateway, options)
    # Imported on use, because they bring in SciPy.
    from pyomo_fle.engine.local.descent import Run
    from pyomo_fle.engine.numerics import highs
    from pyomo_fle.engine.planning.progress import outlook
    from pyomo_fle.engine.search.planned import plan
    from pyomo_fle.engine.search.restarts import search

    rng = np.random.default_rng(options.seed)
    run = Run(problem, gateway, options, rng, list(gateway.known))
    with highs.time_limit(options.time_limit):
        if problem.further_objectives and problem.size:
            from pyomo_fle.engine.search.front import search_front

            search_front(run)
        try:
            search(plan(run))
        except Stop as stop:
            if stop.status is Status.BUDGET_SPENT:
                stop.message = f"{stop.message} {outlook(gateway)}".rstrip()
            raise


def suggest_points(
    problem: Problem,
    table: Sequence[Sample],
    running: Sequence[Vector],
    count: int,
    options: Options,
) -> list[Vector]:
    """The next `count` points, or fewer if there are no more. The budget includes them.

    Raises `Stop` if the linear constraints allow no point.
    """
    from pyomo_fle.engine.numerics import highs
    from pyomo_fle.engine.planning.front import hypervolume_gain
    from pyomo_fle.engine.planning.improvement import improvement
    from pyomo_fle.engine.planning.planner import Planner

    if not problem.size:
        return [] if len(table) or len(running) else [problem.start]
    with np.errstate(all="ignore"), highs.time_limit(options.time_limit):
        measure = hypervolume_gain if problem.further_objectives else improvement
        ranking = Ranking(problem, options.feasibility_tolerance)
        left = max(options.budget(problem.size, len(problem.objectives)), count)
        return Planner(problem, ranking, options.seed, measure).propose(table, running, count, left)
