"""The points already paid for, which the model is fitted to."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.linalg import Matrix

_CAPACITY = 1500
_RECENT = 12
# Differences of larger values could overflow.
_HUGE = 1e300


class Archive:
    """The latest evaluations, with the failed ones apart."""

    def __init__(self, size: int) -> None:
        self.failed_points: deque[Vector] = deque(maxlen=4 * (size + 1))
        self._recent_failures: deque[bool] = deque(maxlen=_RECENT)
        self._points = np.empty((_CAPACITY, size))
        self._values = np.empty(_CAPACITY)
        self._count = 0

    @property
    def points(self) -> Matrix:
        return self._points[: self._count]

    @property
    def values(self) -> Vector:
        return self._values[: self._count]

    @property
    def recent_failures(self) -> int:
        return sum(self._recent_failures)

    def add(self, point: Vector, value: float) -> None:
        self._recent_failures.append(math.isnan(value))
        if math.isnan(value):
            self.failed_points.append(point)
            return
        if self._count == _CAPACITY:
            self.keep(np.union1d(self.values.argmin(), np.arange(_CAPACITY // 2, _CAPACITY)))
        self._points[self._count] = point
        self._values[self._count] = max(-_HUGE, min(value, _HUGE))
        self._count += 1

    def keep(self, rows: NDArray[np.intp]) -> None:
        points, values, self._count = self._points[rows], self._values[rows], len(rows)
        self._points[: self._count], self._values[: self._count] = points, values
