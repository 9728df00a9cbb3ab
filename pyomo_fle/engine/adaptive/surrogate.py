"""A Gaussian process fitted to the points near the iterate."""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.linalg import Matrix, squared_norms, whitener
from pyomo_fle.engine.adaptive.prior import DEGREE, DEGREES, Prior

_JITTER = 1e-12
_SHAPE_INERTIA = 1.0


class Expansion(NamedTuple):
    """The model to second order at a point. The value leaves out the model's constant."""

    point: Vector
    value: float
    gradient: Vector
    hessian: Matrix


class Surrogate:
    """The posterior, in coordinates and values that are both of order one near the origin."""

    def __init__(self, prior: Prior, points: Matrix, values: Vector, noise_share: float) -> None:
        self.prior, self.points = prior, points
        self._squares = squared_norms(points)
        self._powers = _powers_of(points @ points.T)
        count, variances = len(values), prior.variances[:DEGREE]
        covariance = (variances @ self._powers).reshape(count, count)
        covariance += prior.shared_covariance(self._squares, self._squares)
        self.noise_variances = (prior.noise_variance**0.5 + noise_share * values.clip(0)) ** 2
        diagonal = covariance.reshape(-1)[:: count + 1]
        diagonal += _JITTER * diagonal + self.noise_variances + prior.misfit(self._squares, values)
        self.whitener = whitener(covariance)
        self.weights = self.whitener.T @ (self.whitener @ values)
        self.estimates: Vector = values - self.noise_variances * self.weights
        self._bowl = prior.bowl * float(self._squares @ self.weights)
        # The columns turn the powers of s @ t into the kernel and its two derivatives.
        self._series = np.zeros((DEGREE + 1, 3))
        self._series[1:, 0] = variances
        self._series[:-1, 1] = DEGREES * variances
        self._series[:-2, 2] = DEGREES[:-1] * self._series[1:-1, 1]

    def expand(self, point: Vector) -> Expansion:
        powers = _successive_powers(self.points @ point)
        values, slopes, bends = self._series.T @ powers * self.weights
        hessian = (self.points.T * bends) @ self.points
        hessian.reshape(-1)[:: len(point) + 1] += 2 * self._bowl
        value = float(values.sum() + self._bowl * (point @ point))
        return Expansion(point, value, slopes @ self.points + 2 * self._bowl * point, hessian)

    def learn(self) -> Matrix:
        """Make the prior's variances more likely, and return the pull on the region's shape.

        Each derivative of the log likelihood is a difference: the evidence for a term in these
        values, less what the prior expects that evidence to be.
        """
        precision = self.whitener.T @ self.whitener
        fit = self.weights[:, None] * self.weights
        pull = self._shape_pull(fit, precision)
        remainder = self._squares ** (DEGREE + 1)
        evidence, expectation = (
            np.append(self._powers @ matrix.ravel(), matrix.diagonal() @ remainder)
            for matrix in (fit, precision)
        )
        self.prior.learn(evidence, expectation)
        self.prior.learn_noise(float(fit.trace()), float(precision.trace()))
        return pull

    def _shape_pull(self, fit: Matrix, precision: Matrix) -> Matrix:
        points, (count, size) = self.points, self.points.shape
        slopes = self._series[1:-1, 1] @ self._powers[:-1] + self._series[0, 1]
        slopes[:: count + 1] += (DEGREE + 1) * self.prior.variances[DEGREE] * self._squares**DEGREE
        slopes = slopes.reshape(count, count)
        bowl = 2 * (self._bowl * self.weights - self.prior.bowl * (precision @ self._squares))
        weighted = fit * slopes
        weighted.reshape(-1)[:: count + 1] += bowl
        evidence = points.T @ (weighted @ points)
        expectation = points.T @ ((precision * slopes) @ points)
        pull: Matrix = evidence / (max(evidence.trace() / size, 0) + _SHAPE_INERTIA)
        pull -= expectation / (expectation.trace() / size + _SHAPE_INERTIA)
        return pull


def _successive_powers(products: Vector) -> Matrix:
    """The powers from 0 to `DEGREE`, one a row."""
    powers = np.empty((DEGREE + 1, len(products)))
    powers[0], powers[1:] = 1.0, products
    return np.multiply.accumulate(powers, out=powers)


def _powers_of(products: Matrix) -> Matrix:
    """The elementwise powers from 1 to `DEGREE`, one flattened matrix a row."""
    powers = np.empty((DEGREE, products.size))
    powers[0] = products.ravel()
    for row in range(1, DEGREE):
        np.multiply(powers[row - 1], powers[0], out=powers[row])
    return powers
