"""The measure of gain for one objective: a lower confidence bound in a trust region.

It follows TuRBO and SCBO (Eriksson and others, 2019; Eriksson and Poloczek, 2021), but reads its
region from the table, and now and then looks over the whole range.
"""

from typing import NamedTuple

import numpy as np

from pyomo_fle.engine.numerics.matrices import finite
from pyomo_fle.engine.planning.acquisition import Acquisition
from pyomo_fle.engine.planning.cube import Cube
from pyomo_fle.engine.planning.runs import Runs
from pyomo_fle.engine.planning.situation import Situation

_FIRST_RADIUS, _LARGEST_RADIUS, _LEAST_RADIUS = 0.4, 0.5, 1e-4
_GROWTH, _SHRINKAGE = 1.3, 0.8
_LOOK_EVERY, _LOOK_OPTIMISM, _LAST = 4, 2.0, 2
_OPTIMISM = (0.0, 0.5)
_CAUTION = (0.2, 1.0)
_CLEARANCE, _APART = 0.003, 0.2
_SLACK = 0.0
_LOOK_CAUTION = 0.0


class TrustRegion(NamedTuple):
    centre: int
    radius: float


def trust_region(cube: Cube, runs: Runs) -> TrustRegion:
    """Go through the runs in order. A gain widens the region, and a miss inside it narrows it."""
    limits, size = cube.problem.nonlinear, cube.problem.size
    usable = np.flatnonzero(runs.eligible)
    bodies = runs.rows[usable[: 2 * (size + 1)], 1:]
    scales = np.median(np.abs(bodies - np.median(bodies, axis=0)), axis=0)
    scales = np.where(scales > 0, scales, np.abs(bodies).max(axis=0))
    misses = finite(limits.violations(runs.rows[:, 1:]) / scales).sum(axis=1)
    misses = np.where(runs.feasible, 0.0, np.where(runs.eligible, misses + 1e-300, np.inf))
    keys = list(zip(misses.tolist(), runs.rows[:, 0].tolist(), strict=True))
    centre, radius = int(usable[0]), _FIRST_RADIUS
    largest = np.inf if cube.open.any() else _LARGEST_RADIUS
    for index in range(centre + 1, len(runs)):
        step = float(np.abs(runs.places[index] - runs.places[centre]).max())
        if keys[index] < keys[centre]:
            centre = index
            if index > size + 1:
                radius = min(
                    max(min(_GROWTH * radius, _REACH * step), step / 2, _SHRINKAGE * radius),
                    largest,
                )
        elif index > size + 1 and step <= 1.01 * radius:
            radius = max(_SHRINKAGE ** min(1, _PATIENCE / size) * radius, _LEAST_RADIUS)
    return TrustRegion(centre, radius)


_REACH, _PATIENCE = 4.0, 5


def improvement(situation: Situation) -> Acquisition:
    runs, turn, size = situation.runs, situation.turn, situation.cube.problem.size
    best, radius = trust_region(situation.cube, runs)
    centre = runs.places[best]
    emulator = situation.emulator(runs.nearest(centre))
    if turn % _LOOK_EVERY == 0 and situation.left > _LAST * size:
        return Acquisition(emulator, centre, np.inf, _LOOK_OPTIMISM, _LOOK_CAUTION, 0.05, apart=0.2)
    return Acquisition(
        emulator,
        centre,
        radius,
        _OPTIMISM[turn % 2],
        _CAUTION[turn // 2 % 2],
        _CLEARANCE * radius,
        apart=_APART * radius,
    )
