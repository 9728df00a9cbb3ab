"""Finding and walking the floor of a narrow valley, where most straight polls run into a wall."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.local.polls import Bracket, Polls, lowest_of_parabolas
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import Table, finite

# A valley is narrow if the curvature across it is this many times that along it.
_NARROW = 1e3
# The first stride, in lengths of the straight poll: for exact values, and for noisy ones.
_FIRST_STRIDES = (30.0, 3.0)
_GROWTH, _CAUTIOUS_GROWTH = 2.0, 1.3
_SETBACKS, _DESCENTS = 3, 2
# Directions are tangled if their rises miss adding up by this share, or a mixture bends so little.
_TANGLED, _FLATTEST = 0.3, 1e-4
# The mixed terms of no more are measured: usually, and at a point of symmetry.
_MOST_DIRECTIONS = (12, 30)
# In units.
_FARTHEST = 0.3
# The straight poll was on the floor already if this share of its rise remains there.
_ON_THE_FLOOR = 0.5


def untangled(
    polls: Polls, brackets: list[Bracket], units: Vector, rng: np.random.Generator
) -> Table | None:
    """Directions along which the curvature really separates, if it does not along these.

    Each is as long as makes it bend by 1.
    """
    brackets = [each for each in brackets if each.bend > 0]
    # Symmetry can hold a search on a saddle, which only the mixed terms reveal.
    symmetric = all(each.slope == 0 for each in brackets)
    if not 1 < len(brackets) <= _MOST_DIRECTIONS[symmetric]:
        return None
    bends, slopes = np.array([(each.bend, each.slope) for each in brackets]).T
    steps, shares = np.array([each.step for each in brackets]), np.sqrt(np.median(bends) / bends)
    shares = np.minimum(shares, _GROWTH)
    own = shares * slopes + shares**2 * bends / 2
    if len(brackets) > 2 and not (symmetric or _is_narrow(brackets, units)):
        weights = shares * rng.uniform(0.5, 1.0, len(shares)) * rng.choice([-1, 1], len(shares))
        (rise,) = polls.rises((weights @ steps)[None])[1]
        if not abs(2 * (rise - weights @ slopes) / (weights**2 @ bends) - 1) > _TANGLED:
            return None
    rows, columns = np.triu_indices(len(steps), 1)
    scaled, sizes = shares[:, None] * steps, shares * np.sqrt(bends)
    crosses = polls.rises(scaled[rows] + scaled[columns])[1] - own[rows] - own[columns]
    correlations = np.eye(len(steps))
    # A poll that has hit a pole would overflow the eigenvalues.
    correlations[columns, rows] = finite(crosses / sizes[rows] / sizes[columns]).clip(
        -1 / _FLATTEST, 1 / _FLATTEST
    )
    strengths, mixtures = np.linalg.eigh(correlations)
    if strengths[0] > _TANGLED:
        return None
    strengths = np.maximum(np.abs(strengths), _FLATTEST)
    return np.asarray((mixtures / np.sqrt(strengths)).T @ (steps / np.sqrt(bends)[:, None]))


def _curvatures(brackets: list[Bracket], units: Vector) -> Vector:
    return np.array([each.bend / length(each.step / units) ** 2 for each in brackets])


def _is_narrow(brackets: list[Bracket], units: Vector) -> bool:
    curvatures = _curvatures(brackets, units)
    return len(brackets) > 1 and bool(curvatures.max() > _NARROW * curvatures.min())


def walk_valley(
    polls: Polls, brackets: list[Bracket], units: Vector, least_gain: float, *, noisy: bool
) -> None:
    """Poll along the flattest direction, each time returning to the floor along the others."""
    brackets = [each for each in brackets if each.bend > 0]
    if not _is_narrow(brackets, units):
        return
    flat, *walls = (brackets[index] for index in np.argsort(_curvatures(brackets, units)))
    farthest = _FARTHEST / length(flat.step / units)
    first = -np.copysign(min(_FIRST_STRIDES[noisy], farthest), flat.slope)
    if abs(first) < _GROWTH:
        return
    places, floor, lowest = [0.0], [lowest_of_parabolas(walls, len(units))[0]], 0.0
    for stride in (first, -first):
        reached, setbacks = 0.0, 0
        while abs(place := reached + stride) <= farthest and setbacks < _SETBACKS:
            guess = _extrapolated(places, floor, place) if len(places) > 1 else place * flat.step
            point, above, rise = _descend_walls(polls, walls, guess, lowest)
            if rise < lowest + least_gain:
                places, floor, lowest = [*places, place], [*floor, point], min(lowest, rise)
                reached, stride = place, stride * (_GROWTH if not setbacks else _CAUTIOUS_GROWTH)
            elif lowest < -least_gain:
                stride, setbacks = stride / _GROWTH**2, setbacks + 1
            elif len(places) == 1 and not rise < _ON_THE_FLOOR * above:
                return
            else:
                places, floor = [*places, place], [*floor, point]
                break
        if lowest < -least_gain:
            return


def _extrapolated(places: list[float], floor: list[Vector], place: float) -> Vector:
    """By the cubic through the four nearest points of the floor."""
    nearest = np.argsort(np.abs(np.array(places) - place))[:4]
    powers = np.vander(np.array(places)[nearest] / place - 1)
    return np.asarray(np.linalg.solve(powers, np.array(floor)[nearest])[-1])


def _descend_walls(
    polls: Polls, walls: list[Bracket], guess: Vector, floor: float
) -> tuple[Vector, float, float]:
    """The lowest point found across the valley, the rise at the guess, and the rise there.

    `floor` is the rise of the lowest point so far.
    """
    (above,) = polls.rises(guess[None])[1]
    point, rise = guess, above
    for _ in range(_DESCENTS if np.isfinite(above) else 0):
        # Longer polls keep the parabolas accurate high up on a wall.
        height = max(rise - floor, 0.0) / len(walls)
        steps = np.array([wall.step * max(1.0, (height / wall.bend) ** 0.5) for wall in walls])
        step = lowest_of_parabolas(polls.brackets(steps, point, rise), len(guess))[0]
        (lower,) = polls.rises((point + step)[None])[1]
        promising = floor < lower < floor + _ON_THE_FLOOR * (rise - floor)
        if lower < rise:
            point, rise = point + step, lower
        if not promising:
            break
    return point, above, rise
