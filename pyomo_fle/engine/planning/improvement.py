"""The measure of gain for one objective: a lower confidence bound in a trust region.

It follows TuRBO and SCBO (Eriksson and others, 2019; Eriksson and Poloczek, 2021), but reads its
region from the table, and now and then looks over the whole range.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_fle.engine.numerics.matrices import Indices, finite
from pyomo_fle.engine.planning.acquisition import Acquisition
from pyomo_fle.engine.planning.cube import Cube
from pyomo_fle.engine.planning.runs import Runs
from pyomo_fle.engine.planning.situation import Situation

_FIRST_RADIUS, _LARGEST_RADIUS, _LEAST_RADIUS, _AGAIN = 0.4, 0.5, 0.004, 0.2
_GROWTH, _SHRINKAGE = 2.0, 0.8
_LOOK_EVERY, _LOOK_OPTIMISM, _LAST = 4, (0.5, 1.5), 2
_OPTIMISM = (0.0, 0.5)
_CAUTION = (0.2, 0.7, 1.5, 2.5)
_CLEARANCE, _APART = (0.003,), 0.2
_GAP=(0.2, 1.0)
_LOOK_CAUTION = 0.0
_PATIENCE = 5
_OVERSHOT = 0.5
_COARSE = 0.1
_IDLE = 2
_TELLING=1e-3


class TrustRegion(NamedTuple):
    centre: int
    radius: float
    overshoots: int
    idle: int
    order: Indices


def trust_region(cube: Cube, runs: Runs) -> TrustRegion:
    """Go through the runs in order. A gain widens the region, and a miss inside it narrows it."""
    limits, size = cube.problem.nonlinear, cube.problem.size
    usable = np.flatnonzero(runs.eligible)
    first = runs.rows[usable[: 2 * (size + 1)]]
    scales = np.median(np.abs(first - np.median(first, axis=0)), axis=0)
    scales = np.where(scales > 0, scales, np.abs(first).max(axis=0))
    misses = finite(limits.violations(runs.rows[:, 1:]) / scales[1:]).sum(axis=1)
    misses = np.where(runs.feasible, 0.0, np.where(runs.eligible, misses + 1e-300, np.inf))
    keys = list(zip(misses.tolist(), runs.rows[:, 0].tolist(), strict=True))
    centre, radius, overshoots, idle = int(usable[0]), _FIRST_RADIUS, 0, 0
    largest = np.inf if cube.open.any() else _LARGEST_RADIUS
    shrinkage = _SHRINKAGE ** min(1, _PATIENCE / size)
    for index in range(centre + 1, len(runs)):
        step = float(np.abs(runs.places[index] - runs.places[centre]).max())
        idle += index > size + 1
        if keys[index] < keys[centre]:
            if keys[centre][0] or keys[centre][1] - keys[index][1] > _TELLING * scales[0]:
                idle = 0
            centre, overshoots = index, 0
            if index > size + 1:
                radius = min(max(_GROWTH * min(step, radius), step / 2, shrinkage * radius), largest)
        elif index > size + 1 and step <= 1.01 * radius:
            overshot = misses[index] > 0 and not keys[index][1] > keys[centre][1]
            overshoots = overshoots + 1 if misses[index] > 0 else 0
            radius *= shrinkage ** (_OVERSHOT if overshot else 1)
            if radius < _LEAST_RADIUS:
                radius = _AGAIN
    return TrustRegion(centre, radius, overshoots, idle, np.lexsort((runs.rows[:, 0], misses)))


def improvement(situation: Situation) -> Acquisition:
    runs, turn, size = situation.runs, situation.turn, situation.cube.problem.size
    best, radius, overshoots, idle, order = trust_region(situation.cube, runs)
    centre = runs.places[best]
    looks = turn % 3 != 0 if idle > _IDLE * (size + 1) else turn % _LOOK_EVERY == 0
    if looks and situation.left > _LAST * size:
        emulator = situation.emulator(runs.thinned(order, _COARSE))
        optimism = situation.rng.choice(_LOOK_OPTIMISM)
        cube, rng = situation.cube, situation.rng
        taken = np.vstack([runs.places, situation.pending])
        draws = cube.drawn_in(rng.uniform(*cube.box(centre, np.inf), (32, size)), centre)
        gap = float(np.median(cdist(draws, taken).min(axis=1))) * rng.uniform(*_GAP)
        return Acquisition(emulator, centre, np.inf, optimism, _LOOK_CAUTION, max(gap, _COARSE))
    return Acquisition(
        situation.emulator(runs.nearest(centre)),
        centre,
        radius,
        _OPTIMISM[turn % len(_OPTIMISM)],
        _CAUTION[(overshoots + len(situation.pending)) % len(_CAUTION)],
        _CLEARANCE[turn % len(_CLEARANCE)] * radius,
        apart=_APART * radius,
    )
