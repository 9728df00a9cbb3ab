"""Starts from IPOP-CMA-ES (Auger and Hansen, 2005), which follows the trend under small minima.

As in lq-CMA-ES (Hansen, 2019), one point of each generation is the minimiser of a quadratic.
"""

import math
from collections import deque

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table, finite
from pyomo_fle.engine.search.distribution import Distribution
from pyomo_fle.engine.search.sampler import Sampler, Spot, Start
from pyomo_fle.engine.subproblem.ball import minimise_in_ball

MOST_VARIABLES = 100
"""Beyond this, a population cannot learn its shape within a budget."""

_FIRST_WIDTH, _LEAST_WIDTH, _LEAST_STEP = 0.2, 1e-9, 1e-4
# In multiples of n + 1 evaluations.
_TURN = 8
# A population is given up once so many times the spread of its heights would not reach the best.
_HOPE = 10.0
# The trend has cross terms up to so many variables, once there are so many points a coefficient.
_MOST_COUPLED, _SURPLUS = 20, 1.2
# The lowest point weighs this many times the highest in the fit.
_EMPHASIS = 10.0
# In typical distances from the mean.
_TRUSTED = 1.5
_RIDGE = 1e-9


class Evolution:
    """Each population ends in a descent, and the next has twice as many points."""

    def __init__(self, size: int) -> None:
        self._count = 4 + int(3 * math.log(size))
        self._population: _Population | None = None

    def __call__(self, sampler: Sampler) -> Start | None:
        population = self._population = self._population or _Population(sampler, self._count)
        for _ in range(max(_TURN * (sampler.size + 1) // self._count, 1)):
            if not population.advances(sampler):
                self._population, self._count = None, 2 * self._count
                step = max(population.distribution.width / 3, _LEAST_STEP)
                return Start(population.lowest.candidate, step)
        return None


class _Population:
    def __init__(self, sampler: Sampler, population: int) -> None:
        mean, self._count = (sampler.best.place + 1 / 2) / 2, population
        self.distribution = Distribution(mean, _FIRST_WIDTH, population)
        self.lowest = Spot(mean, math.inf, sampler.best.candidate)
        coefficients = _coefficients(len(mean), coupled=len(mean) <= _MOST_COUPLED)
        self._latest = deque[Spot](maxlen=2 * max(coefficients, population))
        self._medians: list[float] = []

    def advances(self, sampler: Sampler) -> bool:
        """Evaluate one generation, and tell whether another is worth its cost."""
        distribution, size = self.distribution, len(self.lowest.place)
        normals = sampler.rng.standard_normal((self._count, size))
        normals[1::2] = -normals[:-1:2]
        if len(self._latest) > _SURPLUS * _coefficients(size, coupled=False):
            places = np.array([spot.place for spot in self._latest])
            heights = np.array([spot.height for spot in self._latest])
            normals[-1] = _bottom_of_trend(distribution.to_normals(places), heights)
        spots = sorted(sampler.look(distribution.to_points(normals)), key=lambda spot: spot.height)
        self._latest.extend(spot for spot in spots if spot.height < math.inf)
        self.lowest = min(self.lowest, spots[0], key=lambda spot: spot.height)
        distribution.learn(np.array([spot.place for spot in spots]))
        self._medians.append(spots[len(spots) // 2].height)
        alive = distribution.width > _LEAST_WIDTH and self._medians[-1] > spots[0].height
        return alive and self._may_win(sampler.best.height)

    def _may_win(self, to_beat: float) -> bool:
        medians, lowest = self._medians, self.lowest.height
        span = 10 + 30 * len(self.lowest.place) // self._count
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
