"""Where the runs have been gaining, and how far the emulator has earned trust there."""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import finite
from pyomo_fle.engine.planning.cube import Cube
from pyomo_fle.engine.planning.runs import Runs

_FIRST_RADIUS, _LARGEST_RADIUS = 0.4, 0.5
# A smooth model closes in by itself, and a rough one only creeps in a region below this. It then
# starts again from half its first radius.
_LEAST_RADIUS = 0.01
# One gain at the edge makes up for three misses. Beyond so many variables, misses count for less.
_GROWTH, _SHRINKAGE, _FEW = 2.0, 0.8, 5
# A gain counts from this share of the objective's spread, or this share of a violation.
_TELLING, _TELLING_REPAIR = 1e-3, 0.2


class Standing(NamedTuple):
    """Of each run, in multiples of each row's spread. Infinite unless the run is eligible."""

    shortfalls: Vector
    """The sum of its violations, which is 0 if the ranking calls it feasible."""
    costs: Vector

    def priced(self, price: float) -> "Standing":
        """With violations as a mere cost, as in a merit function."""
        return Standing(
            np.where(np.isinf(self.costs), np.inf, 0.0), self.costs + price * self.shortfalls
        )


def standing_of(cube: Cube, runs: Runs) -> Standing:
    opening = runs.rows[runs.eligible][: 2 * (cube.problem.size + 1)]
    spreads = np.median(np.abs(opening - np.median(opening, axis=0)), axis=0)
    spreads = np.where(spreads > 0, spreads, np.abs(opening).max(axis=0))
    spreads = np.where(spreads > 0, spreads, 1.0)
    misses = finite(cube.problem.nonlinear.violations(runs.rows[:, 1:]) / spreads[1:])
    shortfalls = np.where(runs.feasible, 0.0, misses.sum(axis=1))
    return Standing(*np.where(runs.eligible, [shortfalls, runs.rows[:, 0] / spreads[0]], np.inf))


class TrustRegion(NamedTuple):
    centre: int
    radius: float
    overshoots: int = 0
    """How many of the latest runs inside it, in a row, failed or missed a limit."""
    idle: int = 0
    """How many runs inside it have followed the last gain that counts."""


def trust_region(cube: Cube, runs: Runs, standing: Standing) -> TrustRegion:
    """Go through the runs in order. A gain widens the region, and a miss inside it narrows it."""
    size, places = cube.problem.size, runs.places
    keys = list(zip(standing.shortfalls.tolist(), standing.costs.tolist(), strict=True))
    centre, radius, overshoots, idle = int(runs.eligible.argmax()), _FIRST_RADIUS, 0, 0
    largest = _LARGEST_RADIUS * float((cube.upper - cube.lower).max())
    shrinkage, mark = _SHRINKAGE ** min(1, _FEW / size), keys[centre]
    for index in range(centre + 1, len(runs)):
        step, opening = float(np.abs(places[index] - places[centre]).max()), index <= size + 1
        if keys[index] < keys[centre]:
            centre, overshoots, idle = index, 0, idle + 1
            if keys[index] < ((1 - _TELLING_REPAIR) * mark[0], mark[1] - _TELLING):
                mark, idle = keys[index], 0
            if not opening:
                radius = max(_GROWTH * min(step, radius), step / 2, radius)
        elif not opening and step <= 1.01 * radius:
            overshoots, idle = 0 if runs.feasible[index] else overshoots + 1, idle + 1
            # Going too far the right way calls for caution more than for shorter steps.
            radius *= shrinkage ** (1 if runs.rows[index, 0] > runs.rows[centre, 0] else 0.5)
        radius = min(radius, largest) if radius >= _LEAST_RADIUS else _FIRST_RADIUS / 2
    return TrustRegion(centre, radius, overshoots, idle)
