"""What the model-based steps share: the points, the region, the prior and the latest fit."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.archive import Archive
from pyomo_fle.engine.adaptive.fit import Fit
from pyomo_fle.engine.adaptive.linalg import length, squared_norms
from pyomo_fle.engine.adaptive.noise import Noise
from pyomo_fle.engine.adaptive.prior import Prior
from pyomo_fle.engine.adaptive.region import Region
from pyomo_fle.engine.search import Search

FIRST_RADIUS = 0.2
_LARGEST_RADIUS = 10.0
_CLUSTER = 0.3
_POINTS_PER_COEFFICIENT = 1.5
_MOST_POINTS = 100
_MOST_POINTS_IN_NOISE = 200
# Only a sample this many deviations below the best estimate is believed without a new fit.
_LUCK = 4.0


class Neighbourhood:
    def __init__(self, units: Vector, noise: Noise) -> None:
        self.units, self.noise = units, noise
        self.archive = Archive(len(units))
        self.region = Region(units, FIRST_RADIUS)
        self.prior = Prior()
        self.noise_level = 0.0
        """The deviation of the noise in the latest fit, or 0 if none is known to be there."""
        self.averaging = False
        """Gains are as small as the noise, so the fit takes in more points."""
        self.evaluations = 0
        self._fit: Fit | None = None

    def evaluate(self, search: Search, points: Sequence[Vector]) -> Vector:
        values = search.gateway.values(points, resample=self.noise.scattered)
        for point, value in zip(points, values.tolist(), strict=True):
            if self.noise.rippled and not math.isnan(value):
                self._drop_cluster(point)
            self.archive.add(point, value)
        self.evaluations += len(points)
        return values

    def fit(self, search: Search) -> Fit:
        """Fit the model, and move to the point with the best estimated value."""
        if self._fit is not None and len(self._fit.model.points) > len(self.units) + 2:
            self.region.reshape(self._fit.model.learn())
        fit = Fit(search, self.archive, self.region, self.prior, self.noise, self._fit_size())
        self._fit = fit
        search.move(fit.best, fit.best_estimate)
        self.noise_level = fit.noise * fit.spread if self.noise.level or fit.rounding else 0.0
        if self.noise.scattered:
            search.gateway.nominate(Sample(search.x, search.value), _LUCK * self.noise_level)
        elif fit.rounding and fit.best_observed == self.archive.values.min():
            search.gateway.nominate(Sample(search.x, fit.best_observed), 0.0)
        if not self.noise.stated:
            search.gateway.noise = self.noise_level or None
        return fit

    def resize(self, factor: float, search: Search) -> None:
        largest = _LARGEST_RADIUS * max(1.0, float(np.abs(search.x / self.units).max()))
        self.region.radius = min(factor * self.region.radius, largest)

    @property
    def typical_radius(self) -> float:
        """How far the region reaches, in units."""
        return length(self.region.extent / self.units) / math.sqrt(len(self.units))

    def observed(self, search: Search) -> float:
        """The value that the iterate gave, as opposed to its estimate."""
        nearest = np.abs(self.archive.points - search.x).sum(axis=1).argmin()
        return float(self.archive.values[nearest])

    def move_to_lowest(self, search: Search) -> None:
        lowest = self.archive.values.argmin()
        search.move(self.archive.points[lowest].copy(), self.archive.values[lowest])

    def zoom_out(self, search: Search, radius: float) -> None:
        """Widen the region, and thin out clusters, whose points all sit on the same wobble."""
        self.region.radius = max(self.region.radius, radius)
        points = (self.archive.points - search.x) @ self.region.inverse.T / self.region.radius
        left, kept = np.argsort(self.archive.values), []
        while len(left):
            kept.append(left[0])
            left = left[squared_norms(points[left] - points[left[0]]) > _CLUSTER**2]
        self.archive.keep(np.sort(kept))
        self.prior, self._fit = Prior(), None

    def restart(self, search: Search, radius: float) -> None:
        """Forget what was learned. Without noise to average, the points would only lead back."""
        if self.noise.scattered:
            self.noise.refine(self.noise_level)
        else:
            self.move_to_lowest(search)
            self.archive.keep(self.archive.values.argmin(keepdims=True))
        self.region, self.prior = Region(self.units, radius), Prior()
        self.averaging, self._fit = self.noise.scattered, None

    def _drop_cluster(self, point: Vector) -> None:
        offsets = (self.archive.points - point) @ self.region.inverse.T / self.region.radius
        self.archive.keep(np.flatnonzero(squared_norms(offsets) > _CLUSTER**2))

    def _fit_size(self) -> int:
        size = len(self.units)
        coefficients = (size + 1) * (size + 2) // 2
        wanted = min(int(_POINTS_PER_COEFFICIENT * coefficients) + size + 2, _MOST_POINTS)
        return max(_MOST_POINTS_IN_NOISE if self.averaging else wanted, 3 * size)
