"""The measure of gain for one objective: a lower confidence bound, within cautious limits.

Most turns go to a trust region, as in SCBO (Eriksson and Poloczek, 2021): around the best run, or
around a nearly feasible one that is far lower. The others look over the whole range at a distance
from all runs, as in CORS (Regis and Shoemaker, 2005), or follow up a run in another basin.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_fle.engine.planning.acquisition import Acquisition
from pyomo_fle.engine.planning.situation import Situation
from pyomo_fle.engine.planning.trust_region import Standing, TrustRegion, standing_of, trust_region

# In multiples of n + 1 runs: after so many without a gain a region gets fewer turns, and with so
# few left the best run's gets all.
_IDLE, _LAST = 2, 1.5
# In spreads of the objective, for a violation of one spread of its row.
_PRICE = 3.0
# In deviations. Turns go through the first, and each run that misses a limit moves up the second.
_OPTIMISM, _CAUTION = (0.0, 1.5, 0.0, 0.5, 0.3), (0.2, 0.7, 1.5, 2.5)
# In radii: the distance from finished runs, and from those that are running.
_CLEARANCE, _APART = 0.003, 0.2
# In the cube: looks do not tell runs apart that are closer than this.
_COARSE = 0.1
# In four variables, a run with no better one this near may lie in another basin.
_BASIN = 0.25
# A look draws from these ranges: its optimism, and its clearance in typical gaps between runs.
_LOOK_OPTIMISM, _GAP = (0.5, 1.5), (0.2, 1.0)
# In multiples of n + 1: a basin with more runs than this needs no rival's turn.
_TRIED = 4
# The distance from an infeasible centre, for each spread by which it misses its limits.
_BOLD = 0.1


def improvement(situation: Situation) -> Acquisition:
    cube, runs, beat = situation.cube, situation.runs, situation.turn % 4
    simplex, strict = cube.problem.size + 1, standing_of(cube, runs)
    best, lenient = trust_region(cube, runs, strict), strict.priced(_PRICE)
    balances = (cube.problem.nonlinear.lower == cube.problem.nonlinear.upper).any()
    region = best if runs.feasible[runs.eligible].all() else trust_region(cube, runs, lenient)
    if beat == 3 or situation.left <= _LAST * simplex:
        shortfall = strict.shortfalls[region.centre]
        if balances and shortfall:
            # Only a step that is as short as the last one's error meets an equality exactly.
            return _near(situation, TrustRegion(region.centre, min(region.radius, 3 * shortfall)))
        return _near(situation, region if balances else best, strict)
    if beat == 0:
        return _look(situation, lenient)
    if region.idle <= _IDLE * simplex:
        return _near(situation, region, strict)
    if best.idle <= _IDLE * simplex:
        return _near(situation, best, strict)
    rival = _rival(situation, lenient)
    if rival is None:
        return _look(situation, lenient)
    # A rival is a question about a basin, which a run beside an old one does not answer.
    return replace(_near(situation, rival, strict), clearance=_APART * rival.radius)


def _near(situation: Situation, region: TrustRegion, strict: Standing | None = None) -> Acquisition:
    runs, radius = situation.runs, region.radius
    centre, clearance = runs.places[region.centre], _CLEARANCE * radius
    emulator = situation.emulator(runs.thinned(runs.nearest(centre), _CLEARANCE * min(radius, 0.1)))
    caution = _CAUTION[(region.overshoots + len(situation.pending)) % len(_CAUTION)]
    if strict is not None and not runs.feasible[region.centre]:
        # Far from the limits, caution would only keep the next run beside this one.
        shortfall = strict.shortfalls[region.centre]
        clearance = float(np.clip(_BOLD * shortfall, clearance, _APART * radius))
        caution *= clearance < _APART * radius
    optimism = _OPTIMISM[situation.turn % len(_OPTIMISM)]
    return Acquisition(
        emulator, centre, radius, optimism, caution, clearance, apart=_APART * radius
    )


def _look(situation: Situation, lenient: Standing) -> Acquisition:
    """An emulator is too sure of itself far from the runs, so a distance does the exploring."""
    cube, runs, rng = situation.cube, situation.runs, situation.rng
    order = np.argsort(lenient.costs, kind="stable")
    centre = runs.places[order[0]]
    draws = cube.drawn_in(rng.uniform(*cube.box(centre, np.inf), (32, len(centre))), centre)
    gaps = cdist(draws, np.vstack([runs.places, situation.pending])).min(axis=1)
    clearance = max(float(np.median(gaps)) * rng.uniform(*_GAP), _COARSE)
    emulator = situation.emulator(runs.thinned(order, _COARSE))
    return Acquisition(emulator, centre, np.inf, rng.uniform(*_LOOK_OPTIMISM), 0.0, clearance)


def _rival(situation: Situation, lenient: Standing) -> TrustRegion | None:
    """Around the best run that is far from all better ones, and has not been tried enough.

    That is Preuss's nearest-better clustering (2010).
    """
    runs, size = situation.runs, situation.cube.problem.size
    order = np.argsort(lenient.costs, kind="stable")[: runs.eligible.sum()]
    distances = cdist(runs.places[order], np.vstack([runs.places, situation.pending]))
    near = distances < _BASIN * (size / 4) ** 0.5
    tries = (near & (np.arange(near.shape[1]) > order[:, None])).sum(axis=1)
    alone = ~np.tril(near[:, order], -1).any(axis=1) & (near.sum(axis=1) <= _TRIED * (size + 1))
    for place in np.flatnonzero(alone & (tries <= size + 1)):
        if place:
            return TrustRegion(order[place], _BASIN * 0.8 ** tries[place], tries[place])
    return None
