"""What the model-based steps share: the points, the region, the prior and the latest fit."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.archive import Archive
from pyomo_fle.engine.adaptive.fit import Fit
from pyomo_fle.engine.adaptive.linalg import Matrix, length, squared_norms
from pyomo_fle.engine.adaptive.noise import LUCK, Noise
from pyomo_fle.engine.adaptive.outage import require_working
from pyomo_fle.engine.adaptive.prior import Prior
from pyomo_fle.engine.adaptive.region import Region
from pyomo_fle.engine.search import Search

_LARGEST_RADIUS = 10.0
# A fit takes this many points for each coefficient of a quadratic, as far as its cost allows.
_POINTS_PER_COEFFICIENT = 1.5
_MOST_POINTS, _POINTS_IN_LOUD_NOISE = 100, 200
_POINTS_PER_VARIABLE = 3
# Noise above this share of the total gain is worth averaging out at length.
_LOUD = 1e-3
# Points within this many radii of each other sit on the same wobble of a ripple.
_CLUSTER = 0.4
# After a restart, so many fits pass before the model's estimates are as good as before.
_FITS_TO_RECOVER = 12
# So many failures in a row raise the question whether the black box works at all.
_OUTAGE = 12
# A fit that finds the first multiple of the local noise is from then on held to the second.
_INFLATED, _CHECKED_UNDERESTIMATE = 4.0, 2.0
# One check can be lucky.
_LOCAL_CHECKS = 3


class Neighbourhood:
    def __init__(self, units: Vector, noise: Noise) -> None:
        self.units, self.noise = units, noise
        self.archive = Archive(len(units))
        self.region = Region(units, 1.0)
        self.prior = Prior()
        self.evaluations = 0
        self.start_value = math.nan
        self.noise_level = 0.0
        """The deviation of the noise in the latest fit, or 0 if none is known to be there."""
        self.averaging = False
        """Gains are as small as the noise, so the fit takes in more points."""
        self._fit: Fit | None = None
        self._announced = self._ceiling = math.inf
        self._recovering = self._failures_in_a_row = 0

    @property
    def typical_radius(self) -> float:
        """How far the region reaches, in units."""
        return length(self.region.extent / self.units) / math.sqrt(len(self.units))

    @property
    def best_value(self) -> float:
        """The best estimate under noise, and otherwise the lowest value."""
        if self._fit is not None and self.noise_level:
            return self._fit.best_estimate
        return float(self.archive.values.min())

    @property
    def is_loud(self) -> bool:
        return self.noise_level > _LOUD * (self.start_value - self.best_value)

    def evaluate(self, search: Search, points: Sequence[Vector]) -> Vector:
        values = search.gateway.values(points, resample=self.noise.scattered)
        for point, value in zip(points, values.tolist(), strict=True):
            if self.noise.rippled and self.averaging and not math.isnan(value):
                apart = squared_norms(self._in_radii(point)) > _CLUSTER**2
                self.archive.keep(np.flatnonzero(apart))
            self.archive.add(point, value)
        self.evaluations += len(points)
        self._failures_in_a_row = (
            self._failures_in_a_row + len(values) if np.isnan(values).all() else 0
        )
        if self._failures_in_a_row >= _OUTAGE:
            require_working(search)
            self._failures_in_a_row = 0
        return values

    def fit(self, search: Search, learn: bool) -> Fit:
        """Learn from the last fit, fit anew, and move to the point with the best estimate."""
        if learn and self._fit is not None and len(self._fit.model.points) > len(self.units) + 2:
            self.region.reshape(self._fit.model.learn())
        fit = Fit(search, self.archive, self.region, self.prior, self.noise, self._fit_size())
        self._fit, self.noise_level = fit, fit.noise_level
        search.move(fit.best, fit.best_estimate)
        self._recovering -= 1
        recovered = self._recovering < 0 and search.value <= self._ceiling
        if recovered or search.value + LUCK * self.noise_level < self._announced:
            self._announce(search, fit)
        return fit

    def resize(self, factor: float, search: Search) -> None:
        largest = _LARGEST_RADIUS * max(1.0, float(np.abs(search.x / self.units).max()))
        self.region.radius = min(factor * self.region.radius, largest)

    def observed(self, search: Search) -> float:
        """The value that the iterate gave, as opposed to its estimate."""
        return float(self.archive.values[squared_norms(self._in_radii(search.x)).argmin()])

    def move_to_lowest(self, search: Search) -> None:
        lowest = self.archive.values.argmin()
        search.move(self.archive.points[lowest].copy(), self.archive.values[lowest])

    def zoom_out(self, search: Search, radius: float) -> None:
        """Widen the region past a ripple, and keep one point of each cluster."""
        self.region.radius = max(self.region.radius, radius)
        points, left, kept = self._in_radii(search.x), np.argsort(self.archive.values), []
        while len(left):
            kept.append(left[0])
            left = left[squared_norms(points[left] - points[left[0]]) > _CLUSTER**2]
        self.archive.keep(np.sort(kept))
        self.prior, self._fit = Prior(self.prior.underestimate), None

    def corrects_noise(self, search: Search) -> bool:
        """Check the fitted noise against that at the iterate, and close in if it was far too high.

        Noise that is loud in one place, as near a queue's capacity, inflates the whole fit.
        """
        local = 0.0
        for _ in range(_LOCAL_CHECKS):
            local = max(local, self.noise.local_level(search)) if self.noise.scattered else 0.0
            if not 0 < _INFLATED * local < self.noise_level:
                return False
        self.noise.refine(local)
        self.prior, self._fit, self.averaging = Prior(_CHECKED_UNDERESTIMATE), None, False
        self.region.radius *= math.sqrt(local / self.noise_level)
        self._announced = self._ceiling = math.inf
        return True

    def restart(self, search: Search, radius: float) -> None:
        """Forget what was learned. Without noise to average, the points would only lead back."""
        if self.noise_level:
            self.noise.refine(self.noise_level)
            # A fresh model must not displace the best point with one that is clearly worse.
            self._ceiling = self._announced + LUCK * self.noise_level
        else:
            self.move_to_lowest(search)
            self.archive.keep(np.array([self.archive.values.argmin()]))
        self.region = Region(self.units, radius)
        self.prior, self._fit = Prior(self.prior.underestimate), None
        self.averaging, self._recovering = self.noise_level > 0, _FITS_TO_RECOVER

    def _announce(self, search: Search, fit: Fit) -> None:
        """Tell the gateway the noise, and the best point where the lowest value may not be it."""
        gateway, self._announced = search.gateway, search.value
        if self.noise.scattered:
            gateway.nominate(Sample(search.x, search.value), LUCK * self.noise_level)
        elif fit.rounding and fit.best_observed == self.archive.values.min():
            gateway.nominate(Sample(search.x, fit.best_observed), 0.0)
        if not self.noise.stated and (self.noise_level or not self.noise.rounded):
            gateway.noise = self.noise_level or None

    def _in_radii(self, centre: Vector) -> Matrix:
        return (self.archive.points - centre) @ self.region.inverse.T / self.region.radius

    def _fit_size(self) -> int:
        size = len(self.units)
        coefficients = (size + 1) * (size + 2) // 2
        wanted = min(int(_POINTS_PER_COEFFICIENT * coefficients) + size + 2, _MOST_POINTS)
        if self.averaging:
            wanted = _POINTS_IN_LOUD_NOISE if self.is_loud else _MOST_POINTS
        return max(wanted, _POINTS_PER_VARIABLE * size)
