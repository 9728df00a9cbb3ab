"""The last check before `optimal`: a poll along every coordinate."""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.paper.search import Search

# A move of this many tolerances shows that the search had only stalled.
_SIGNIFICANT_MOVE = 16.0


def confirm_convergence(search: Search, tolerance: float) -> float:
    """Raise `Stop` if no coordinate gains by more than a few tolerances, else return the move.

    Random polls and differences can all miss the one open direction, as on the edge of a
    failing region.
    """
    search.gateway.step = StepKind.PROBE
    origin, steps = search.x, tolerance * np.maximum(np.abs(search.x), 1.0)
    neighbours = [
        _follow(search, index, sign * step) for index, step in enumerate(steps) for sign in (1, -1)
    ]
    move = np.abs(search.x - origin)
    if (move > _SIGNIFICANT_MOVE * steps).any():
        return float(move.max())
    if not any(neighbours):
        raise verdicts.surrounded()
    raise Stop(Status.CONVERGED, f"Converged: no step of relative size {tolerance:g} gains.")


def _follow(search: Search, index: int, step: float) -> bool:
    """Move along a coordinate with doubling steps while that gains. Tell if any had a value."""
    has_value = False
    while True:
        trial = search.x.copy()
        trial[index] += step
        trial = search.problem.clip(trial)
        if trial[index] == search.x[index]:
            return has_value
        value = search.gateway.value(trial)
        has_value |= not math.isnan(value)
        if not value < search.value:
            return has_value
        search.move(trial, value)
        step *= 2
