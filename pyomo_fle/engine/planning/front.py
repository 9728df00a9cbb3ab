"""The measure of gain for several objectives: the hypervolume that a point adds to the front.

Turns over the whole front alternate with turns in a region around one of its points, which is
chosen as in Daulton and others, "Multi-objective Bayesian optimization over high-dimensional search
spaces" (2022).
"""

from typing import NamedTuple

import moocore
import numpy as np
from scipy.spatial.distance import cdist

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Indices, Table
from pyomo_fle.engine.planning.acquisition import Acquisition
from pyomo_fle.engine.planning.emulator import Emulator
from pyomo_fle.engine.planning.front_volume import undominated
from pyomo_fle.engine.planning.improvement import improvement
from pyomo_fle.engine.planning.runs import Runs
from pyomo_fle.engine.planning.situation import Situation


class _Aim(NamedTuple):
    whole: bool
    """Whether to look along the whole front, or around one of its points."""
    margin: float
    """How far the reference lies beyond the front, in its spans. A far one rewards the ends."""
    optimism: float
    caution: float


_AIMS = (
    _Aim(True, 0.2, 0.0, 0.5),
    _Aim(False, 0.2, 0.5, 0.2),
    _Aim(True, 5.0, 2.0, -1.0),
    _Aim(False, 5.0, 0.0, 0.5),
    _Aim(True, 5.0, 0.0, 0.5),
    _Aim(False, 0.2, 0.0, 1.0),
)
# In the cube: the region around a point of the front, which shrinks with each miss there.
_RADIUS, _SHRINKAGE = 0.3, 0.7
# The least distance from other runs: in radii, and in the cube for an optimistic look.
_CLEARANCE, _LOOK_CLEARANCE = 0.003, 0.05
_OFFSPRING = 200
# A correction may go this many times as far as the slopes, over such a difference, call for.
_REACH, _DIFFERENCE = 2.0, 1e-5


def hypervolume_gain(situation: Situation) -> Acquisition:
    runs, problem = situation.runs, situation.cube.problem
    if correction := _correction(situation):
        return correction
    if not runs.feasible.any():
        return improvement(situation)
    aim = _AIMS[situation.turn % len(_AIMS)]
    values = _objectives(problem, runs.rows)
    feasible = np.flatnonzero(runs.feasible)
    members = feasible[moocore.is_nondominated(values[feasible])]
    ideal, spans = values[members].min(axis=0), _spans(values[members], values[runs.eligible])
    front, reference = (values[members] - ideal) / spans, np.full(len(spans), 1 + aim.margin)
    if aim.margin > 1:
        # A front that is still one small piece says nothing of where its ends lie.
        reference = np.maximum(
            reference, (np.median(values[runs.eligible], axis=0) - ideal) / spans
        )
    discounts = _SHRINKAGE ** _misses(situation, members)
    chosen = (moocore.hv_contributions(front, ref=reference) * discounts**2).argmax()
    centre = runs.places[members[chosen]]
    if aim.whole:
        emulator = situation.emulator(_along(runs, members, members[chosen]))
        radius, candidates = np.inf, _offspring(situation, runs.places[members])
    else:
        emulator = situation.emulator(runs.nearest(centre))
        radius, candidates = _RADIUS * discounts[chosen], None
    boxes = undominated(
        np.vstack([front, (_believed(situation, emulator) - ideal) / spans]), reference
    )

    # Several runs with the same least value show a floor, such as 0, that a prediction ignores.
    ties = (np.abs(values[feasible] - ideal) <= 1e-9 * spans).sum(axis=0)
    floors = np.where((ties > 2) & (aim.optimism < 1), 0.0, -np.inf)

    def cost(rows: Table) -> Vector:
        return -boxes.gains(np.maximum((_objectives(problem, rows) - ideal) / spans, floors))

    extent = float(np.ptp(runs.places[members], axis=0).max()) or np.inf
    clearance = _CLEARANCE * min(_RADIUS * discounts[chosen], extent)
    if aim.optimism > 1:
        clearance = _LOOK_CLEARANCE
    return Acquisition(
        emulator, centre, radius, aim.optimism, aim.caution, clearance, cost, candidates
    )


def _correction(situation: Situation) -> Acquisition | None:
    """A short step back to the limits from a late run that just missed them, and would have gained.

    No prediction meets an equality at once, but like Newton's method these steps soon do. Far from
    the feasible runs, they open another piece of the front.
    """
    runs, problem = situation.runs, situation.cube.problem
    index, limits = len(runs) - 1 - len(situation.pending), problem.nonlinear
    if index < 1 or runs.feasible[index] or not runs.eligible[index]:
        return None
    values, centre = _objectives(problem, runs.rows), runs.places[index]
    gap = np.linalg.norm(runs.places[runs.feasible] - centre, axis=1).min(initial=np.inf)
    if not ((limits.lower == limits.upper).any() or _LOOK_CLEARANCE < gap < np.inf):
        return None
    if (values[runs.feasible] <= values[index]).all(axis=1).any():
        return None
    emulator = situation.emulator(runs.nearest(centre))
    rows = emulator.predict(
        centre + _DIFFERENCE * np.eye(problem.size + 1, problem.size, -1)
    ).values
    slopes = np.abs(rows[1:, 1:] - rows[0, 1:]).sum(axis=0) / _DIFFERENCE
    radius = _REACH * float(np.fmax.reduce(limits.violations(runs.rows[index, 1:]) / slopes))
    # A step that is no shorter than the last one is not converging.
    if not 0 < radius < np.abs(runs.places[:index] - centre).max(axis=1).min():
        return None
    return Acquisition(
        emulator, centre, radius, 0.0, 1.0, _CLEARANCE * radius, lambda rows: 0 * rows[:, 0]
    )


def _objectives(problem: Problem, rows: Table) -> Table:
    return np.hstack([rows[:, :1], rows[:, 1 + problem.nonlinear_count :]])


def _spans(front: Table, others: Table) -> Vector:
    """Each objective's range on the front, or where it has none there, among the other runs."""
    spans = np.ptp(front, axis=0)
    spans = np.where(spans > 0, spans, np.median(np.abs(others - front[0]), axis=0))
    return np.where(spans > 0, spans, 1.0)


def _misses(situation: Situation, members: Indices) -> Vector:
    """For each point of the front, the later runs nearest to it that have not joined the front."""
    places = np.vstack([situation.runs.places, situation.pending])
    others = np.setdiff1d(np.arange(len(places)), members)
    nearest = cdist(places[others], places[members]).argmin(axis=1)
    return np.bincount(nearest, others > members[nearest], len(members)).astype(float)


def _along(runs: Runs, members: Indices, first: int) -> Indices:
    """An order of the runs that begins with a few from everywhere, mostly near the front.

    The latest come early too, or a promise that they have disproved would be made again.
    """
    count = len(runs)
    weights = 1 / (0.1 + cdist(runs.places, runs.places[members]).min(axis=1)) ** 0.5
    gaps, order = np.full(count, np.inf), [first]
    while len(order) < count:
        gaps = np.minimum(gaps, np.linalg.norm(runs.places - runs.places[order[-1]], axis=1))
        gaps[order[-1]] = -1.0
        order.append(
            int((gaps * weights).argmax() if len(order) % 3 else np.flatnonzero(gaps >= 0)[-1])
        )
    return np.array(order)


def _offspring(situation: Situation, parents: Table) -> Table:
    """Places on the lines through neighbours on the front, and half of them mutated."""
    rng, cube, shape = situation.rng, situation.cube, (_OFFSPRING, parents.shape[1])
    firsts = parents[rng.integers(len(parents), size=_OFFSPRING)]
    neighbours = cdist(firsts, parents).argsort(axis=1)
    ranks = np.minimum(rng.geometric(0.3, _OFFSPRING), len(parents) - 1)
    seconds = parents[neighbours[np.arange(_OFFSPRING), ranks]]
    places = firsts + rng.uniform(-0.5, 1.0, (_OFFSPRING, 1)) * (seconds - firsts)
    mutated = rng.random(shape) < rng.uniform(-1, 1, (_OFFSPRING, 1))
    places += mutated * rng.normal(size=shape) * 10 ** rng.uniform(-2, -0.5, (_OFFSPRING, 1))
    return np.clip(places, cube.lower, cube.upper)


def _believed(situation: Situation, emulator: Emulator) -> Table:
    """The objectives that the pending runs are expected to give, if they are to be feasible."""
    problem, rows = situation.cube.problem, emulator.predict(situation.pending).values
    feasible = (problem.nonlinear.violations(rows[:, 1:]) == 0).all(axis=1)
    return _objectives(problem, rows[feasible])
