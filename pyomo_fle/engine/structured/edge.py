"""A constraint that nobody stated: the edge of a region in which a black box fails."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.edge import separating_plane
from pyomo_fle.engine.structured.matrices import Mask

# Each failed step counts 1 toward an edge, and each step that works counts against it.
_CONVINCING, _MOST_EVIDENCE = 3.0, 6.0
_WORKS_ON_THE_CUT, _WORKS_ELSEWHERE = 0.5, 1.0
_LEAST_FAILURES = 2
_REMEMBERED = 200
# In multiples of the trust region. A curved edge may spoil a plane far out but not close by.
_REACHES = (1e4, 300.0, 30.0, 4.0)


class Cut(NamedTuple):
    """The side `normal @ x <= limit` works."""

    normal: Vector
    limit: float


class Edge:
    def __init__(self, relevant: Mask) -> None:
        self.failures: deque[Vector] = deque(maxlen=_REMEMBERED)
        self._relevant = relevant
        self._evidence = 0.0

    def note_step(self, *, failed: bool, on_cut: bool) -> None:
        """Scattered failures can be separated by chance, so a cut must keep proving itself."""
        change = 1.0 if failed else -(_WORKS_ON_THE_CUT if on_cut else _WORKS_ELSEWHERE)
        self._evidence = min(max(self._evidence + change, 0.0), _MOST_EVIDENCE)

    def cut(self, x: Vector, working: Iterable[Vector], units: Vector, radius: float) -> Cut | None:
        """The plane that best separates the points that work from those that failed."""
        if self._evidence < _CONVINCING or not self.failures:
            return None
        scales = self._relevant / units
        sets = [(np.array(points) - x) * scales for points in ([x, *working], self.failures)]
        for reach in _REACHES:
            limit = min(reach * radius, max(1.0, _REACHES[-1] * radius))
            good, bad = (points[np.abs(points).max(axis=1) <= limit] for points in sets)
            if len(bad) < _LEAST_FAILURES:
                break
            size = np.abs(bad).max()
            if size and (plane := separating_plane(good / size, bad / size)):
                normal = plane[0] * scales
                return Cut(normal, float(normal @ x + plane[1] * size))
        return None
