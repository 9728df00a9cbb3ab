"""Finding a first point that has a value."""

import math

import numpy as np

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.paper.search import Search

_TRIES_PER_VARIABLE = 20
# Relative distances, tried in turn: the failure may be a fluke, or a wide region.
_DISTANCES = (0.01, 0.1, 0.5, 1.0, 3.0, 10.0)


def begin(problem: Problem, gateway: Gateway, seed: int) -> Search:
    """Evaluate the start, and if it fails, random points around it."""
    rng = np.random.default_rng(seed)
    search = Search(problem, gateway, rng, problem.start, gateway.value(problem.start))
    sizes = np.minimum(np.maximum(np.abs(problem.start), 1.0), problem.upper - problem.lower)
    for attempt in range(_TRIES_PER_VARIABLE * (problem.size + 1) if problem.size else 0):
        if not math.isnan(search.value):
            break
        distance = _DISTANCES[attempt % len(_DISTANCES)]
        trial = problem.clip(problem.start + distance * sizes * rng.uniform(-1, 1, problem.size))
        search.move(trial, gateway.value(trial))
    if math.isnan(search.value):
        raise verdicts.no_value()
    return search
