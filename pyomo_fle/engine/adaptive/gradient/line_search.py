"""A short search along a direction, from values alone."""

import math
from typing import NamedTuple

from pyomo_fle.engine.adaptive.gradient.direction import Direction
from pyomo_fle.engine.adaptive.gradient.frame import Frame, Trial, length

# Shares of the predicted gain: enough to accept, to go further, and to have learnt nothing new.
_SUFFICIENT = 1e-4
_EXTEND = 0.7
_AS_PREDICTED = 0.9
_SHRINK = (0.25, 0.5)
_FAST_SHRINK = 0.1
_STRETCH = (2.0, 4.0)
_WILD = 100.0
_STRAIGHT = 0.7
_MOST_ROUNDS = 12
_LONGEST_STEP = 10.0
# The multiples of a length that run together when there are workers to spare.
_LADDER = (1.0, 0.4, 2.5, 0.15, 6.0, 0.65, 0.05, 1.6)


class Found(NamedTuple):
    best: Trial | None
    """The point to move to."""
    telling: Trial | None
    """Where the next gradient would teach most: beyond the kink that ended the search."""
    failed: Trial | None
    """The failed point that ended the search."""


def search_line(frame: Frame, direction: Direction, hasty: bool, slack: float) -> Found:
    """Stretch a step that gains as predicted, and shrink one that does not gain.

    A search that finds nothing is not wasted, as its nearest point gives a new cut. So it gives
    up after `backtracks`. A value counts as a gain if it is less than `slack` too high.
    """
    centre = frame.centre
    trials: dict[float, Trial] = {}

    def share(multiple: float) -> float:
        return (centre.value - trials[multiple].value + slack) / (multiple * direction.gain + slack)

    multiple = min(1.0, _LONGEST_STEP * max(1.0, length(centre.point)) / length(direction.step))
    best = 0.0
    for attempt in range(_MOST_ROUNDS):
        batch = [multiple * rung for rung in _LADDER[: frame.width]]
        points = [centre.point + each * direction.step for each in batch]
        trials.update(zip(batch, frame.evaluate(points), strict=True))
        gaining = [each for each in sorted(trials) if share(each) > _SUFFICIENT]
        if gaining:
            best = min(gaining, key=lambda each: trials[each].value)
            if best < max(trials) or share(best) < _EXTEND or best * direction.gain < 10 * slack:
                break
            multiple = best * _parabola_minimum(share(best), *_STRETCH)
            continue
        shortest = min(trials)
        if math.isnan(trials[shortest].value):
            multiple = shortest * _SHRINK[0]
            continue
        if len(trials) > 1:
            # Beyond a kink the rise is straight, and so the share is the same at any length.
            straight = share(shortest) < _STRAIGHT * share(sorted(trials)[1])
            if straight or (hasty and share(shortest) > -_WILD):
                break
        least = _SHRINK[0] if hasty and not attempt else _FAST_SHRINK
        multiple = shortest * _parabola_minimum(share(shortest), least, _SHRINK[1])
    beyond = trials.get(min((each for each in trials if each > best), default=math.inf))
    failed = beyond if beyond and math.isnan(beyond.value) else None
    if not best:
        return Found(None, None if failed else beyond, failed)
    look_beyond = beyond and not failed and share(best) > _AS_PREDICTED
    return Found(trials[best], beyond if look_beyond else trials[best], failed)


def _parabola_minimum(share: float, least: float, most: float) -> float:
    """The best multiple of a step that gained this share of what its slope predicted."""
    return min(max(0.5 / (1 - share), least), most) if share < 1 else most
