"""The measure of gain for one objective: a lower confidence bound, within cautious limits.

Most turns go to a trust region, as in SCBO (Eriksson and Poloczek, 2021). The others look over the
whole range at a distance from all runs, as in CORS (Regis and Shoemaker, 2005), or follow up a run
that may lie in another basin.
"""

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.planning.acquisition import Acquisition
from pyomo_fle.engine.planning.situation import Situation
from pyomo_fle.engine.planning.trust_region import Standings, standings, trust_region

# In multiples of n + 1 runs: after so many without a gain the region gets fewer turns, and with so
# few left it gets all.
_IDLE, _LAST = 2, 1.5
_LOOK_EVERY = 4
# In deviations. Turns alternate the first, and each run that misses a limit moves up the second.
_OPTIMISM, _CAUTION = (0.0, 0.5), (0.2, 0.7, 1.5, 2.5)
# In radii: the distance from finished runs, and from those that are running.
_CLEARANCE, _APART = 0.003, 0.2
# In the cube: looks do not tell runs apart that are closer than this.
_COARSE = 0.1
# A run with no better one this near may lie in another basin.
_BASIN = 0.25
_LOOK_OPTIMISM, _LOOK_CAUTION, _GAP = (0.5, 1.5), (0.0, 0.0), (0.2, 1.0)
_RIVALS = True


def improvement(situation: Situation) -> Acquisition:
    runs, turn, simplex = situation.runs, situation.turn, situation.cube.problem.size + 1
    standing = standings(situation.cube, runs)
    best, radius, overshoots, idle = trust_region(situation.cube, runs, standing)
    centre, ending = runs.places[best], situation.left <= _LAST * simplex
    if standing.imbalances[best] and (ending or turn % _LOOK_EVERY == 1):
        # Only a step that is short beside the last one's error meets an equality exactly.
        radius = min(radius, 3 * standing.imbalances[best])
    elif not ending and turn % _LOOK_EVERY == 0:
        return _look(situation, standing)
    elif not ending and turn % _LOOK_EVERY != 3 and idle > _IDLE * simplex:
        return (_RIVALS and _rival(situation, standing)) or _look(situation, standing)
    return _near(situation, centre, radius, overshoots)


def _near(situation: Situation, centre: Vector, radius: float, overshoots: int) -> Acquisition:
    runs, clearance = situation.runs, _CLEARANCE * radius
    return Acquisition(
        situation.emulator(runs.thinned(runs.nearest(centre), _CLEARANCE * min(radius, 0.1))),
        centre,
        radius,
        _OPTIMISM[situation.turn % len(_OPTIMISM)],
        _CAUTION[(overshoots + len(situation.pending)) % len(_CAUTION)],
        clearance,
        apart=_APART * radius,
    )


def _look(situation: Situation, standing: Standings) -> Acquisition:
    """An emulator is too sure of itself far from the runs, so a distance does the exploring."""
    cube, runs, rng, order = situation.cube, situation.runs, situation.rng, standing.order
    centre = runs.places[order[0]]
    draws = cube.drawn_in(rng.uniform(*cube.box(centre, np.inf), (32, len(centre))), centre)
    gaps = cdist(draws, np.vstack([runs.places, situation.pending])).min(axis=1)
    clearance = max(float(np.median(gaps)) * rng.uniform(*_GAP), _COARSE)
    emulator = situation.emulator(runs.thinned(order, _COARSE))
    optimism, caution = rng.uniform(*_LOOK_OPTIMISM), rng.uniform(*_LOOK_CAUTION)
    return Acquisition(emulator, centre, np.inf, optimism, caution, clearance)


def _rival(situation: Situation, standing: Standings) -> Acquisition | None:
    """Around the best run that is far from all better ones, and has not been tried enough.

    That is Preuss's nearest-better clustering (2010). A run need only be nearly feasible.
    """
    runs, size = situation.runs, situation.cube.problem.size
    heights = standing.costs + _PRICE * standing.shortfalls
    order = np.argsort(heights, kind="stable")[: runs.eligible.sum()]
    distances = cdist(runs.places[order], np.vstack([runs.places, situation.pending]))
    near = distances < _BASIN * (size / 4) ** 0.5
    tries = (near & (np.arange(near.shape[1]) > order[:, None])).sum(axis=1)
    alone = ~np.tril(near[:, order], -1).any(axis=1) & (order != standing.order[0])
    alone &= near.sum(axis=1) <= _TRIED * (size + 1)
    rivals = np.flatnonzero(alone & (tries <= size + 1))
    if not len(rivals):
        return None
    count = int(tries[rivals[0]])
    return _near(situation, runs.places[order[rivals[0]]], _BASIN * 0.8**count, count)

_PRICE, _TRIED = 1.0, 4
