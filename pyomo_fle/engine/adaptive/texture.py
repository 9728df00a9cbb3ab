"""Two looks along a line, for what a table of very close values cannot see."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.tables import ROUNDOFF, by_degree
from pyomo_fle.engine.search import Search

_LEAST_ZOOMS, _MOST_ZOOMS = 3, 9
# Close up, the second differences of a smooth function agree to within this share.
_UNEVEN = 0.3
# Halving the spacing leaves a half of the bend at a kink, a quarter if smooth, and all in noise.
_KINK_DECAY = (0.36, 0.6)
# It must do so this often in a row, bend one way, and leave one end of the segment straight.
_SIGNS_NEEDED, _ONE_SIDED, _ALONE = 2, 0.9, 0.1

_RIPPLE_POINTS = 9
_RIPPLE_DEGREE = 6
# In a smooth function the high degrees fall below this share of the middle ones.
_RIPPLE_DECAY = 0.1


def has_kink(search: Search, reach: Vector) -> bool:
    """Zoom in on the sharpest bend within `reach` of the iterate, and see how it scales."""
    search.gateway.step = StepKind.PROBE
    start, span = _segment(search, reach)
    values = search.gateway.values([start + share * span for share in np.linspace(0, 1, 5)])
    last_size, signs = math.nan, 0
    for zoom in range(1, _MOST_ZOOMS + 1):
        bends = np.diff(values, 2)
        size, sharpest = float(np.abs(bends).sum()), int(np.abs(bends).argmax())
        if not np.ptp(bends) > _UNEVEN * abs(bends[sharpest]) > ROUNDOFF * abs(search.value):
            return False
        halved = _KINK_DECAY[0] < size / last_size < _KINK_DECAY[1]
        signs = signs + 1 if halved and abs(bends.sum()) > _ONE_SIDED * size else 0
        alone = np.abs(bends[::2]).min() < _ALONE * size
        if zoom >= _LEAST_ZOOMS and signs >= _SIGNS_NEEDED and alone:
            return True
        start, span, last_size = start + sharpest / 4 * span, span / 2, size
        between = search.gateway.values([start + span / 4, start + 3 * span / 4])
        values = np.insert(values[sharpest : sharpest + 3], [1, 2], between)
    return False


class Wobble(NamedTuple):
    size: float
    """The deviation that no polynomial of low degree explains."""
    is_ripple: bool

    @property
    def ripple(self) -> float:
        return self.size if self.is_ripple else 0.0


def wobble(search: Search, reach: Vector) -> Wobble:
    """Look for a ripple within `reach` of the iterate.

    Adaptive integrators and iterative solvers leave such noise, which looks smooth close up.
    """
    search.gateway.step = StepKind.PROBE
    start, span = _segment(search, reach)
    shares = np.linspace(0, 1, _RIPPLE_POINTS)
    values = search.gateway.values([start + share * span for share in shares])
    squares = by_degree(shares, values - search.value) ** 2
    middle, high = squares[_RIPPLE_DEGREE // 2 : _RIPPLE_DEGREE], squares[_RIPPLE_DEGREE:]
    level = math.sqrt(high.mean())
    floor = max(_RIPPLE_DECAY * math.sqrt(middle.mean()), ROUNDOFF * np.abs(values).max())
    # A steep wall or a singularity also defies a polynomial, but does not swing to and fro.
    swings = np.diff(values, _RIPPLE_DEGREE - 1)
    return Wobble(level, bool(floor < level < math.inf and swings.min() < 0 < swings.max()))


def _segment(search: Search, reach: Vector) -> tuple[Vector, Vector]:
    """The start and the span of a segment around the iterate, straight inside the bounds."""
    x, problem = search.x, search.problem
    room = np.minimum(problem.upper - x, x - problem.lower)
    inside = np.where(np.abs(reach) <= room, reach, 0.0)
    if inside.any():
        return x - inside, 2 * inside
    return x, problem.clip(x + np.where(x - problem.lower <= room, 1, -1) * np.abs(reach)) - x
