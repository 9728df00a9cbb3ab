"""One fit of the model, and the way between its coordinates and the problem's."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.archive import Archive
from pyomo_fle.engine.adaptive.edge import separating_plane
from pyomo_fle.engine.adaptive.linalg import Matrix, eigen, length, squared_norms
from pyomo_fle.engine.adaptive.noise import Noise
from pyomo_fle.engine.adaptive.prior import Prior
from pyomo_fle.engine.adaptive.region import Region
from pyomo_fle.engine.adaptive.subproblem import Limits
from pyomo_fle.engine.adaptive.surrogate import Surrogate
from pyomo_fle.engine.adaptive.tables import EPSILON, rounding_of_values
from pyomo_fle.engine.search import Search

# Points farther than this, or values larger, would only overflow.
_FARTHEST = 1e4
_HIGHEST = 1e30
# The points within this many radii must span every direction this well.
_NEAR = 2.5
_WELL_SPREAD = 0.1
_CLEAR_OF_NOISE = 30.0
# This many failures among the latest points are no accident.
_FAILURES_AT_AN_EDGE = 3
_EDGE_REACH = 10.0
_ON_THE_BOUND = 1e-9
_LEAST_DISTANCE_IN_NOISE = 0.4
_TRUST_IN_MEASUREMENT = 0.7


class Fit:
    """The model around the iterate.

    Its coordinates follow the region's shape. They and its values are scaled to the nearest
    2n + 1 points, so that the units and the offset of the objective drop out.
    """

    def __init__(
        self,
        search: Search,
        archive: Archive,
        region: Region,
        prior: Prior,
        noise: Noise,
        most: int,
    ) -> None:
        self._problem, self._archive, self._origin = search.problem, archive, search.x
        self._bounded = bool(np.isfinite([search.problem.lower, search.problem.upper]).any())
        core = 2 * len(search.x) + 1
        offsets = (archive.points - search.x) @ region.inverse.T
        # Under noise the nearest points may be one cluster, which tells nothing of the scale.
        least = region.radius * (_LEAST_DISTANCE_IN_NOISE if noise.present else 1 / _FARTHEST)
        nearest, distance = _nearest(offsets, most, core, least)
        self._axes, self._inverse = distance * region.axes, region.inverse / distance
        self.radius = region.radius / distance

        observed = archive.values[nearest]
        rises = observed - search.value
        self.rounding = rounding_of_values(observed) if noise.rounded else 0.0
        floor = max(_TRUST_IN_MEASUREMENT * noise.level, self.rounding, EPSILON * abs(search.value))
        self.spread = (
            max(_typical(rises[:core]), floor, prior.noise_level) or _typical(rises) or 1.0
        )
        rises = np.minimum(np.maximum(rises / self.spread, -_HIGHEST), _HIGHEST)
        prior.rescale(distance, self.spread, floor)
        self.model = Surrogate(prior, offsets[nearest] / distance, rises, noise.share)

        best = self.model.estimates.argmin()
        self.best: Vector = archive.points[nearest[best]].copy()
        self.best_observed = float(observed[best])
        self.best_estimate = search.value + self.spread * float(self.model.estimates[best])
        self.centre = self.model.expand(self.model.points[best])
        self.noise = math.sqrt(self.model.noise_variances[best])
        """The deviation that the model allows for, in its own units. It is never quite zero."""
        known = max(noise.level, self.rounding)
        self.noise_level = min(self.noise * self.spread, prior.underestimate * known)
        """The same in the objective's units, if the objective is known to be noisy."""

    def to_problem(self, point: Vector) -> Vector:
        """A point of the model as variables, exactly on any bound that it reaches."""
        x: Vector = self.best + self._axes @ (point - self.centre.point)
        if not self._bounded:
            return x
        slack = _ON_THE_BOUND * self.radius * np.abs(self._axes).sum(axis=1)
        lower, upper = self._problem.lower, self._problem.upper
        return np.where(x <= lower + slack, lower, np.where(x >= upper - slack, upper, x))

    def inside_bounds(self, points: Matrix) -> Matrix:
        if not self._bounded:
            return points
        clipped = self._problem.clip(self._origin + points @ self._axes.T)
        return (clipped - self._origin) @ self._inverse.T

    @property
    def drowned(self) -> bool:
        """The model varies so little across the region that the noise hides its shape."""
        slope, curvature = length(self.centre.gradient), length(self.centre.hessian.ravel())
        return self.radius * (slope + self.radius * curvature / 2) < _CLEAR_OF_NOISE * self.noise

    @cached_property
    def coverage(self) -> tuple[Vector, Matrix]:
        """How well the points in and around the region cover each direction, the worst first."""
        offsets = (self.model.points - self.centre.point) / self.radius
        near = offsets[squared_norms(offsets) <= _NEAR**2]
        return eigen(near.T @ near)

    @property
    def well_spread(self) -> bool:
        return bool(self.coverage[0][0] >= _WELL_SPREAD)

    @cached_property
    def limits(self) -> Limits:
        """The bounds, and the edge of a failing region, as seen from the centre."""
        if not self._bounded and self.edge is None:
            return Limits(self._axes[:0], self.best[:0])
        room = np.concatenate([self._problem.upper - self.best, self.best - self._problem.lower])
        finite = np.isfinite(room)
        normals = np.concatenate([self._axes, -self._axes])[finite]
        lengths = np.sqrt(squared_norms(normals))
        normals, room = normals / lengths[:, None], room[finite] / lengths
        if self.edge is None:
            return Limits(normals, room)
        return Limits(np.vstack([normals, self.edge[0]]), np.append(room, self.edge[1]))

    @cached_property
    def edge(self) -> tuple[Vector, float] | None:
        if self._archive.recent_failures < _FAILURES_AT_AN_EDGE:
            return None
        failed = (np.array(self._archive.failed_points) - self.best) @ self._inverse.T / self.radius
        working = (self.model.points - self.centre.point) / self.radius
        # A curved edge, or a stray failure, may spoil a plane far out but not close by.
        for reach in (_EDGE_REACH, _NEAR, 1.0):
            sets = [points[squared_norms(points) <= reach**2] for points in (working, failed)]
            if len(sets[1]) and (plane := separating_plane(*sets)):
                return plane[0], plane[1] * self.radius
        return None


def _nearest(offsets: Matrix, most: int, core: int, least: float) -> tuple[NDArray[np.intp], float]:
    """The rows to fit, nearest first, and the distance within which the first `core` lie."""
    squares = squared_norms(offsets)
    rows = np.argsort(squares)[:most]
    distance = max(math.sqrt(squares[rows[:core][-1]]), least)
    return rows[squares[rows] <= (_FARTHEST * distance) ** 2], distance


def _typical(rises: Vector) -> float:
    """The median size of the rises that are not zero."""
    sizes = np.sort(np.abs(rises[rises != 0]))
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0
