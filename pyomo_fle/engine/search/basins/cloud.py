"""Starts from a cloud of points that drifts down the trend under many small minima."""

import math
from collections import deque

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table, finite
from pyomo_fle.engine.search.basins.adaptation import Distribution
from pyomo_fle.engine.search.basins.cube import Cube, Spot, Start
from pyomo_fle.engine.subproblem.ball import minimise_in_ball

MOST_VARIABLES = 100
"""Beyond this, a cloud cannot learn its shape within a budget."""

_FIRST_WIDTH, _LEAST_WIDTH, _LEAST_STEP = 0.2, 1e-9, 1e-4
# In multiples of n + 1 evaluations.
_TURN = 8
# A cloud is given up once so many times the spread of its heights would not reach the best.
_HOPE = 10.0
# The trend has cross terms up to so many variables, once there are so many points a coefficient.
_MOST_COUPLED, _SURPLUS = 20, 1.2
# The lowest point weighs this many times the highest in the fit.
_EMPHASIS = 10.0
# In typical distances from the mean.
_TRUSTED = 1.5
_RIDGE = 1e-9


class Cloud:
    """Each cloud ends in a descent, and the next has twice as many points."""

    def __init__(self, size: int) -> None:
        self._population = 4 + int(3 * math.log(size))
        self._drift: _Drift | None = None

    def __call__(self, cube: Cube) -> Start | None:
        drift = self._drift = self._drift or _Drift(cube, self._population)
        for _ in range(max(_TURN * (len(cube.best.point) + 1) // self._population, 1)):
            if not drift.advances(cube):
                self._drift, self._population = None, 2 * self._population
                return Start(drift.lowest.point, max(drift.distribution.width / 3, _LEAST_STEP))
        return None


class _Drift:
    def __init__(self, cube: Cube, population: int) -> None:
        mean, self._population = (cube.best.point + 1 / 2) / 2, population
        self.distribution = Distribution(mean, _FIRST_WIDTH, population)
        self.lowest = Spot(mean, math.inf)
        coefficients = _coefficients(len(mean), coupled=len(mean) <= _MOST_COUPLED)
        self._latest = deque[Spot](maxlen=2 * max(coefficients, population))
        self._medians: list[float] = []

    def advances(self, cube: Cube) -> bool:
        """Evaluate one generation, and tell whether another is worth its cost."""
        distribution, size = self.distribution, len(self.lowest.point)
        normals = cube.rng.standard_normal((self._population, size))
        normals[1::2] = -normals[:-1:2]
        if len(self._latest) > _SURPLUS * _coefficients(size, coupled=False):
            points, heights = map(np.array, zip(*self._latest, strict=True))
            normals[-1] = _bottom_of_trend(distribution.to_normals(points), heights)
        points, heights = cube.look(distribution.to_points(normals))
        order = heights.argsort(kind="stable")
        self._latest.extend(spot for spot in map(Spot, points, heights) if spot.height < math.inf)
        if heights[order[0]] < self.lowest.height:
            self.lowest = Spot(points[order[0]], heights[order[0]])
        distribution.learn(points[order])
        self._medians.append(heights[order[len(order) // 2]])
        alive = distribution.width > _LEAST_WIDTH and self._medians[-1] > heights.min()
        return alive and self._may_win(cube.best.height)

    def _may_win(self, to_beat: float) -> bool:
        medians, lowest = self._medians, self.lowest.height
        span = 10 + 30 * len(self.lowest.point) // self._population
        earlier, later = medians[-2 * span : -span], medians[-span:]
        stale = len(earlier) == span and np.median(later) >= np.median(earlier)
        return not stale and lowest - _HOPE * (max(medians[-3:]) - lowest) <= to_beat


def _coefficients(size: int, *, coupled: bool) -> int:
    return (size + 1) * (size + 2) // 2 if coupled else 2 * size + 1


def _bottom_of_trend(points: Table, heights: Vector) -> Vector:
    """The minimiser, near the origin, of a quadratic that is fitted mainly to the low points."""
    count, size = points.shape
    coupled = size <= _MOST_COUPLED and count > _SURPLUS * _coefficients(size, coupled=True)
    rows, columns = np.triu_indices(size) if coupled else np.diag_indices(size)
    weights = np.linspace(_EMPHASIS, 1, count)[heights.argsort().argsort()]
    terms = np.column_stack([np.ones(count), points, points[:, rows] * points[:, columns]])
    terms, rises = terms * weights[:, None], finite((heights - heights.min()) / np.ptp(heights))
    gram = terms.T @ terms
    gram[np.diag_indices(len(gram))] *= 1 + _RIDGE
    fitted = np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), terms.T @ (rises * weights))
    half = np.zeros((size, size))
    half[rows, columns], radius = fitted[size + 1 :], _TRUSTED * math.sqrt(size)
    return radius * minimise_in_ball(fitted[1 : size + 1], radius * (half + half.T))
