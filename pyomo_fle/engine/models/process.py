"""A Gaussian process fitted to the points near the iterate."""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.models.prior import CONSTANT_VARIANCE, DEGREE, DEGREES, Prior
from pyomo_fle.engine.numerics.linalg import squared_norms, whitener
from pyomo_fle.engine.numerics.matrices import Table

_JITTER = 1e-12
_SHAPE_INERTIA = 1.0


class Expansion(NamedTuple):
    """A polynomial to second order at a point. The value leaves out its constant."""

    point: Vector
    value: float
    gradient: Vector
    hessian: Table


class Polynomial(NamedTuple):
    """One function that processes on the same points predict, plus a linear term."""

    points: Table
    terms: Table
    """For each power of `points @ point`, from 0 on, its factor at each of the points."""
    bowl: float
    linear: Vector | float = 0.0

    def plus(self, other: "Polynomial") -> "Polynomial":
        return Polynomial(self.points, self.terms + other.terms, self.bowl + other.bowl)

    def expand(self, point: Vector) -> Expansion:
        powers, terms = _successive_powers(self.points @ point), self.terms
        slopes = DEGREES @ (terms[1:] * powers[:-1])
        bends = _SECOND_FACTORS @ (terms[2:] * powers[:-2])
        hessian = (self.points.T * bends) @ self.points
        hessian.reshape(-1)[:: len(point) + 1] += 2 * self.bowl
        rest = self.bowl * point + self.linear
        value = float(np.vdot(terms, powers) + rest @ point)
        return Expansion(point, value, slopes @ self.points + rest + self.bowl * point, hessian)


_SECOND_FACTORS = DEGREES[1:] * DEGREES[:-1]


class Process:
    """The posterior of each column, in coordinates and values of order one near the origin."""

    def __init__(self, prior: Prior, points: Table, values: Table, extra_noise: Vector) -> None:
        self.prior, self.points = prior, points
        self._squares = squared_norms(points)
        self._powers = _powers_of(points @ points.T)
        count, self._variances = len(values), prior.variances[:DEGREE]
        covariance = (self._variances @ self._powers).reshape(count, count)
        covariance += prior.shared_covariance(self._squares, self._squares)
        self.noise = prior.noise_variance**0.5
        """The deviation that it allows for at the origin. It is never quite zero."""
        noise_variances = (self.noise + extra_noise) ** 2
        sizes = np.sqrt(squared_norms(values) / values.shape[1])
        diagonal = covariance.reshape(-1)[:: count + 1]
        diagonal += _JITTER * diagonal + noise_variances + prior.misfit(self._squares, sizes)
        self.whitener = whitener(covariance)
        self.weights: Table = self.whitener.T @ (self.whitener @ values)
        self.estimates: Table = values - noise_variances[:, None] * self.weights
        self._bowls: Vector = prior.bowl * (self._squares @ self.weights)

    def blend(self, factors: Vector) -> Polynomial:
        """The sum of the columns, each times its factor."""
        terms = np.zeros((DEGREE + 1, len(self.points)))
        terms[1:] = self._variances[:, None] * (self.weights @ factors)
        return Polynomial(self.points, terms, float(self._bowls @ factors))

    def values(self, point: Vector) -> Vector:
        series = self._variances @ _successive_powers(self.points @ point)[1:]
        values: Vector = (series + CONSTANT_VARIANCE) @ self.weights + self._bowls * (point @ point)
        return values

    def slopes(self, point: Vector) -> Table:
        series = (DEGREES * self._variances) @ _successive_powers(self.points @ point)[:-1]
        slopes: Table = (self.weights.T * series) @ self.points + 2 * np.outer(self._bowls, point)
        return slopes

    def error(self, point: Vector) -> float:
        """The standard error of the values there."""
        explained = self.whitener @ self.prior.covariance(self.points, point[None])[:, 0]
        variance = self.prior.covariance(point[None], point[None])[0, 0] - explained @ explained
        return float(min(max(variance, 0.0) ** 0.5, self.noise))

    def learn(self) -> Table:
        """Make the prior's variances more likely, and return the pull on the region's shape.

        Each derivative of the log likelihood is a difference: the evidence for a term in these
        values, less what the prior expects that evidence to be.
        """
        precision, columns = self.whitener.T @ self.whitener, self.weights.shape[1]
        fit = (
            self.weights * self.weights.T
            if columns == 1
            else self.weights @ self.weights.T / columns
        )
        pull = self._shape_pull(fit, precision)
        remainder = self._squares ** (DEGREE + 1)
        evidence, expectation = (
            np.append(self._powers @ matrix.ravel(), matrix.diagonal() @ remainder)
            for matrix in (fit, precision)
        )
        self.prior.learn(evidence, expectation)
        self.prior.learn_noise(float(fit.trace()), float(precision.trace()))
        return pull

    def _shape_pull(self, fit: Table, precision: Table) -> Table:
        points, (count, size) = self.points, self.points.shape
        slopes = (DEGREES * self._variances)[1:] @ self._powers[:-1] + self._variances[0]
        slopes[:: count + 1] += (DEGREE + 1) * self.prior.variances[DEGREE] * self._squares**DEGREE
        slopes = slopes.reshape(count, count)
        bowl = 2 * self.prior.bowl * (fit @ self._squares - precision @ self._squares)
        weighted = fit * slopes
        weighted.reshape(-1)[:: count + 1] += bowl
        evidence = points.T @ (weighted @ points)
        expectation = points.T @ ((precision * slopes) @ points)
        pull: Table = evidence / (max(evidence.trace() / size, 0) + _SHAPE_INERTIA)
        pull -= expectation / (expectation.trace() / size + _SHAPE_INERTIA)
        return pull


def _successive_powers(products: Vector) -> Table:
    """The powers from 0 to `DEGREE`, one a row."""
    powers = np.empty((DEGREE + 1, len(products)))
    powers[0], powers[1:] = 1.0, products
    return np.multiply.accumulate(powers, out=powers)


def _powers_of(products: Table) -> Table:
    """The elementwise powers from 1 to `DEGREE`, one flattened matrix a row."""
    powers = np.empty((DEGREE, products.size))
    powers[0] = products.ravel()
    for row in range(1, DEGREE):
        np.multiply(powers[row - 1], powers[0], out=powers[row])
    return powers
