"""What the model expects of the objective before it sees the values."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import squared_norms
from pyomo_fle.engine.numerics.matrices import Table

DEGREE = 6
DEGREES = np.arange(1, DEGREE + 1)
_TERMS = np.arange(1, DEGREE + 2)

CONSTANT_VARIANCE = 10.0
_FIRST_DECAY = 0.1
_SLOPE_RANGE = (1e-2, 1e3)
_CURVATURE_RANGE = (1e-3, 1e4)
_DECAY_RANGE = (1e-6, 2.0)
# Values far above their neighbours, as on a steep wall, would bend the whole model.
_WILDNESS = 1e-6
# Learning moves a variance by (evidence / expectation) ** rate, both padded by the inertia.
_LEARNING_RATE = 0.7
_INERTIA = 0.3
_LEARNING_RANGE, _NOISE_LEARNING_RANGE = (0.1, 10.0), (0.3, 3.0)
# The deviation allowed to values without known noise, as a share of their spread.
_NOISE_RANGE = (1e-5, 1e-3)
UNDERESTIMATE = 30.0
"""The fit may find up to this many times the noise that was measured."""
_LOUDEST = 2.0
_NOISE_FADE = 0.8


class Prior:
    """A Taylor series with random coefficients, plus noise.

    The terms of degree k have the covariance `variances[k - 1] * (s @ t) ** k`. The last variance
    belongs to the remainder, which counts as noise that grows with the distance. One more term,
    a multiple of |s|^2, expects the region's shape to match the curvature.
    """

    def __init__(self, underestimate: float = UNDERESTIMATE) -> None:
        self.underestimate = underestimate
        self.variances: Vector = _FIRST_DECAY ** np.arange(DEGREE + 1.0)
        self.noise_variance = 0.0
        self._scales: tuple[float, float] | None = None

    @property
    def bowl(self) -> float:
        return float(self.variances[1])

    @property
    def noise_level(self) -> float:
        """The learned deviation of the noise, in the objective's units."""
        return self.noise_variance**0.5 * self._scales[1] if self._scales else 0.0

    def rescale(self, distance: float, spread: float, least_noise: float) -> None:
        """Express the variances in a new unit of length and of value."""
        if self._scales is not None:
            old_distance, old_spread = self._scales
            shrink = np.float64(old_spread / spread) ** 2
            self.variances = self.variances * shrink * (distance / old_distance) ** (2 * _TERMS)
            self.noise_variance *= shrink
        self._scales = distance, spread
        limits = _noise_limits(least_noise / spread, self.underestimate)
        self.noise_variance = _within(self.noise_variance, limits)
        slope, curvature, *higher = self.variances.tolist()
        limited = [_within(slope, _SLOPE_RANGE), _within(curvature, _CURVATURE_RANGE)]
        for variance in higher:
            limited.append(limited[-1] * _within(variance / limited[-1], _DECAY_RANGE))
        self.variances = np.array(limited)

    def covariance(self, left: Table, right: Table) -> Table:
        products = left @ right.T
        series: Table = self.variances[DEGREE - 1] * products
        for variance in self.variances[DEGREE - 2 :: -1]:
            series += variance
            series *= products
        return series + self.shared_covariance(squared_norms(left), squared_norms(right))

    def shared_covariance(self, left_squares: Vector, right_squares: Vector) -> Table:
        """The covariance that the constant and the bowl contribute."""
        shared = (self.bowl * left_squares)[:, None] * right_squares
        shared += CONSTANT_VARIANCE
        return shared

    def slope_covariance(self, points: Table, at: Vector) -> Table:
        """The covariance of the value at each point with the gradient at `at`."""
        series = (points @ at)[:, None] ** (DEGREES - 1) @ (DEGREES * self.variances[:DEGREE])
        covariance: Table = points * series[:, None]
        return covariance + np.outer(2 * self.bowl * squared_norms(points), at)

    def misfit(self, squares: Vector, values: Vector) -> Vector:
        """The variance of what the series leaves out, at these squared distances and values."""
        remainder = self.variances[DEGREE] * squares ** (DEGREE + 1)
        misfit: Vector = remainder + _WILDNESS * (values * values / (1 + squares)) ** 2
        return misfit

    def learn(self, evidence: Vector, expectation: Vector) -> None:
        """One step of MacKay's iteration toward the most likely variances."""
        ratio = (self.variances * evidence + _INERTIA) / (self.variances * expectation + _INERTIA)
        self.variances = self.variances * ratio.clip(*_LEARNING_RANGE) ** _LEARNING_RATE

    def learn_noise(self, evidence: float, expectation: float) -> None:
        """The same for the noise, which fades while the values do not call for it."""
        variance = self.noise_variance
        ratio = (variance * evidence + _NOISE_FADE * _INERTIA) / (variance * expectation + _INERTIA)
        self.noise_variance = variance * _within(ratio, _NOISE_LEARNING_RANGE)


def _noise_limits(least: float, underestimate: float) -> tuple[float, float]:
    """The fit may find more noise than was measured, but not blame its own errors on it."""
    highest = max(min(underestimate * least, _LOUDEST), _NOISE_RANGE[1])
    return max(least, _NOISE_RANGE[0]) ** 2, highest**2


def _within(value: float, limits: tuple[float, float]) -> float:
    return max(limits[0], min(value, limits[1]))
