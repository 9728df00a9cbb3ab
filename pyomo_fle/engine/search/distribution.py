"""A normal distribution that learns from ranked samples: the rules and rates of CMA-ES."""

import math

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import eigen, length, squared_norms
from pyomo_fle.engine.numerics.matrices import Table

_THINNEST = 1e-14
_WIDEST = 0.5


class Distribution:
    def __init__(self, mean: Vector, width: float, population: int) -> None:
        self.mean, self._scale, self.width = mean, width, width
        self._shape = self._root = self._whitener = np.eye(len(mean))
        self._scale_path, self._shape_path = np.zeros((2, len(mean)))
        weights = math.log((population + 1) / 2) - np.log(np.arange(1, population // 2 + 1))
        self._weights = weights / weights.sum()

    def to_points(self, normals: Table) -> Table:
        return self.mean + self._scale * normals @ self._root

    def to_normals(self, points: Table) -> Table:
        return (points - self.mean) @ self._whitener / self._scale

    def learn(self, ranked: Table) -> None:
        """Move toward the better half of these points, best first, and away from the other."""
        size, weights = len(self.mean), self._weights
        parents = 1 / float(weights @ weights)
        normals = self.to_normals(ranked)
        lengths = np.maximum(np.sqrt(squared_norms(normals)), _THINNEST)[:, None]
        # A point that the constraints have moved may lie far outside the distribution.
        good = (normals * np.minimum((math.sqrt(size) + 2) / lengths, 1.0))[: len(weights)]
        bad = (normals * math.sqrt(size) / lengths)[::-1][: len(weights)]
        self.mean = self.to_points(weights @ good)
        self._reshape(good @ self._root, bad @ self._root, parents)
        rate = (parents + 2) / (size + parents + 5)
        self._scale_path = _followed(self._scale_path, weights @ good, rate, parents)
        stride = length(self._scale_path) / math.sqrt(size - 1 / 2)
        variances, axes = eigen(self._shape)
        roots = np.sqrt(np.maximum(variances, _THINNEST * variances[-1]))
        self._root, self._whitener = (axes * roots) @ axes.T, (axes / roots) @ axes.T
        self._scale *= math.exp(min(rate / (1 + rate) * (stride - 1), 1.0))
        self._scale = min(self._scale, _WIDEST / roots[-1])
        self.width = self._scale * roots[-1]

    def _reshape(self, good: Table, bad: Table, parents: float) -> None:
        size, weights, shape = len(self.mean), self._weights, self._shape
        rate = (4 + parents / size) / (size + 4 + 2 * parents / size)
        path = self._shape_path = _followed(self._shape_path, weights @ good, rate, parents)
        by_path = 2 / ((size + 1.3) ** 2 + parents)
        by_good = min(2 * (parents - 1.75 + 1 / parents) / ((size + 2) ** 2 + parents), 1 - by_path)
        by_bad = min(by_good, (1 - by_path - by_good) / size)
        self._shape = (
            shape
            + by_path * (np.outer(path, path) - shape)
            + by_good * ((good.T * weights) @ good - shape)
            - by_bad * ((bad.T * weights) @ bad - shape)
        )


def _followed(path: Vector, step: Vector, rate: float, parents: float) -> Vector:
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * parents) * step
