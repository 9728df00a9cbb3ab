"""Where the runs have been gaining, and how far the emulator has earned trust there."""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Indices, finite
from pyomo_fle.engine.planning.cube import Cube
from pyomo_fle.engine.planning.runs import Runs

_FIRST_RADIUS, _LARGEST_RADIUS = 0.4, 0.5
# A smooth model closes in by itself, and a rough one only creeps in a region below this. It then
# starts again from half its first radius.
_LEAST_RADIUS = 0.004
# One gain at the edge makes up for three misses. Beyond so many variables, misses count for less.
_GROWTH, _SHRINKAGE, _FEW = 2.0, 0.8, 5
# In spreads of the objective, for each spread of a row. Runs never meet an equality by chance.
_EQUALITY_PRICE = 3.0
# A gain counts from this share of the objective's spread, or this share of a violation.
_TELLING, _TELLING_REPAIR = 1e-3, 0.2


class Standings(NamedTuple):
    """For each run, in multiples of the rows' spreads. Infinite unless it is eligible."""

    shortfalls: Vector
    """By how much it misses the inequalities."""
    imbalances: Vector
    """The same for the equalities."""
    costs: Vector
    """The objective, plus a price on the imbalance."""

    @property
    def order(self) -> Indices:
        return np.lexsort((self.costs, self.shortfalls))


def standings(cube: Cube, runs: Runs) -> Standings:
    """The ranking's order, but with violations in comparable units, and a way along equalities."""
    limits = cube.problem.nonlinear
    opening = runs.rows[runs.eligible][: 2 * (cube.problem.size + 1)]
    spreads = np.median(np.abs(opening - np.median(opening, axis=0)), axis=0)
    spreads = np.where(spreads > 0, spreads, np.abs(opening).max(axis=0))
    spreads = np.where(spreads > 0, spreads, 1.0)
    misses = finite(limits.violations(runs.rows[:, 1:]) / spreads[1:]) * ~runs.feasible[:, None]
    equal = limits.lower == limits.upper
    shortfalls, imbalances = misses @ ~equal, misses @ equal
    costs = runs.rows[:, 0] / spreads[0] + _EQUALITY_PRICE * imbalances
    return Standings(*np.where(runs.eligible, [shortfalls, imbalances, costs], np.inf))


class TrustRegion(NamedTuple):
    centre: int
    radius: float
    overshoots: int
    """How many of the latest runs inside it, in a row, failed or missed a limit."""
    idle: int
    """How many runs inside it have followed the last gain that counts."""


def trust_region(cube: Cube, runs: Runs, standing: Standings) -> TrustRegion:
    """Go through the runs in order. A gain widens the region, and a miss inside it narrows it."""
    size, places = cube.problem.size, runs.places
    keys = list(zip(standing.shortfalls.tolist(), standing.costs.tolist(), strict=True))
    centre, radius, overshoots, idle = int(runs.eligible.argmax()), _FIRST_RADIUS, 0, 0
    largest = np.inf if cube.open.any() else _LARGEST_RADIUS
    shrinkage, mark = _SHRINKAGE ** min(1, _FEW / size), keys[centre]
    for index in range(centre + 1, len(runs)):
        (shortfall, cost), opening = keys[index], index <= size + 1
        step = float(np.abs(places[index] - places[centre]).max())
        if keys[index] < keys[centre]:
            centre, overshoots, idle = index, 0, idle + 1
            if keys[index] < ((1 - _TELLING_REPAIR) * mark[0], mark[1] - _TELLING):
                mark, idle = keys[index], 0
            if not opening:
                radius = max(_GROWTH * min(step, radius), step / 2, shrinkage * radius)
        elif not opening and step <= 1.01 * radius:
            overshoots, idle = overshoots + 1 if shortfall else 0, idle + 1
            # Going too far the right way calls for caution more than for shorter steps.
            radius *= shrinkage ** (0.5 if cost < keys[centre][1] or runs.failed[index] else 1)
        radius = min(radius, largest) if radius >= _LEAST_RADIUS else _FIRST_RADIUS / 2
    return TrustRegion(centre, radius, overshoots, idle)
