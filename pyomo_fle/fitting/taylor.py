"""A Taylor expansion fitted to scattered runs, which knows how far it can be trusted.

The constant and the slopes are free. The terms of order two to four are a Gaussian process with a
polynomial kernel, and the remainder and the noise are independent from run to run. So runs near the
centre count until noise drowns them, and far ones until curvature does. A length for each variable
and the noise come from the restricted likelihood. This is universal kriging: see Rasmussen and
Williams, Gaussian Processes for Machine Learning (2006), sections 2.7 and 5.4.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from pyomo_fle.core.program import Vector

# Keeps the kernel positive definite in floating point.
_NUGGET = 1e-11
# Below this share of the largest singular value, the runs do not span a direction.
_SPANNED = 1e-6
# How far a variable's length may stray from the others' at little cost, in natural logarithms.
_LENGTH_SPREAD = 2.0
# Where the search of the likelihood starts: lengths in steps' units, and noises against curvature.
_LENGTHS, _NOISES = np.log([0.1, 10.0, 1e3]), np.log(10.0 ** np.arange(-18, 7, 3))
_LONGEST_LOG = 45.0
_MOST_ITERATIONS = 30


class Expansion(NamedTuple):
    """Its methods take any values at the same steps, with a column for each quantity."""

    steps: Vector
    lengths: Vector
    """For each variable, the step at which the terms of all orders are alike."""
    noise: float
    """Its deviation, as a share of the amplitude: the size of those terms at such a step."""
    basis: Vector
    whitening: Vector
    """Makes the runs' deviations from a plane independent, and alike in size."""
    solver: Vector
    """From whitened values to the constant, and the slopes along the basis."""
    span: Vector
    """An orthonormal basis of the whitened values that a plane can take."""

    def slopes(self, values: Vector) -> Vector:
        """A row for each quantity, and a column for each variable."""
        return (self.basis @ self.solver[1:] @ (self.whitening @ values)).T

    def amplitude(self, values: Vector, rounding: float) -> float:
        """Of all quantities together. It leaves them at least the noise `rounding`."""
        misfit = self._misfit(values)
        freedom = (len(self.span) - self.span.shape[1]) * values.shape[1]
        # As for Student's t, few values may understate it.
        variance = np.sum(misfit**2) * values.shape[1] / max(freedom - 2, 1)
        return max(float(np.sqrt(variance)), rounding / self.noise)

    def slope_errors(self) -> Vector:
        """F such that F @ F.T is the slopes' covariance, for an amplitude of 1."""
        return self.basis @ _narrowed(self.solver[1:])

    def changes(self, values: Vector, steps: Vector) -> tuple[Vector, Vector]:
        """The change from the centre at other steps, and its deviation for an amplitude of 1."""
        known, new = self.steps / self.lengths, steps / self.lengths
        shared = self.whitening @ _kernel(known @ new.T)
        linear = steps @ self.basis @ self.solver[1:]
        mean = linear @ (self.whitening @ values) + shared.T @ self._misfit(values)
        squares = np.sum(new**2, axis=1)
        curved = (1 + _NUGGET) * _kernel(squares) + squares**5 - np.sum(shared**2, axis=0)
        straight = np.sum((linear - shared.T @ self.span @ self.span.T) ** 2, axis=1)
        return mean, np.sqrt(np.maximum(curved, 0.0) + straight)

    def _misfit(self, values: Vector) -> Vector:
        whitened = self.whitening @ values
        return whitened - self.span @ (self.span.T @ whitened)


def most_runs(size: int) -> int:
    """How many to fit for so many variables. The work grows with the cube."""
    return min(24 * (size + 1), max(400, 5 * (size + 1)))


def informative(steps: Vector) -> NDArray[np.intp]:
    """Which steps to fit: the latest at each distance, since the telling distance is not known."""
    with np.errstate(divide="ignore"):
        decades = np.floor(np.log10(np.linalg.norm(steps / typical(steps), axis=1)))
    lateness = np.empty(len(steps))
    for decade in np.unique(decades):
        members = np.flatnonzero(decades == decade)
        lateness[members] = np.arange(len(members))[::-1]
    return np.sort(np.lexsort((decades, lateness))[: most_runs(steps.shape[1])])


def typical(steps: Vector) -> Vector:
    """For each variable a long step among the latest, or 1 if it never moved."""
    moves = (abs(column[column != 0])[-100:] for column in steps.T)
    return np.array([np.quantile(move, 0.9) if len(move) else 1.0 for move in moves])


def spanned(steps: Vector) -> Vector:
    """An orthonormal basis of the directions that steps from the centre take."""
    norms = np.linalg.norm(steps, axis=1)
    if not norms.any():
        return np.empty((steps.shape[1], 0))
    _, sizes, directions = np.linalg.svd(steps[norms > 0] / norms[norms > 0, None], False)
    return np.asarray(directions[sizes > _SPANNED * sizes[0]].T)


def expand(steps: Vector, values: Vector, basis: Vector, rounding: float) -> Expansion | None:
    """None if the steps do not span the orthonormal `basis`, or leave nothing to check a plane.

    They should be in `typical` units. `rounding` is the least noise of all quantities together.
    """
    size = basis.shape[1]
    if len(steps) < size + 3 or spanned(steps @ basis).shape[1] < size:
        return None
    likelihood = _Likelihood(steps, basis, _narrowed(values), max(rounding, 1e-100))

    def likeliest(pairs: Iterable[tuple[float, float]]) -> tuple[float, float]:
        return min(pairs, key=lambda pair: likelihood.at(logs_of(*pair))[0])

    def logs_of(length: float, noise: float) -> Vector:
        return np.append(np.full(steps.shape[1], length), noise - 2 * length)

    _, noise = likeliest((_LENGTHS[1], noise) for noise in _NOISES)
    found = minimize(
        likelihood.with_gradient,
        logs_of(*likeliest((length, noise) for length in _LENGTHS)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_LONGEST_LOG / 3, _LONGEST_LOG / 3)] * steps.shape[1] + [(-60, _LONGEST_LOG)],
        options={"maxfun": _MOST_ITERATIONS, "ftol": 1e-6},
    )
    return likelihood.at(found.x)[1]


def _narrowed(matrix: Vector) -> Vector:
    """With the same `matrix @ matrix.T`, and no more columns than rows."""
    return np.asarray(np.linalg.qr(matrix.T, mode="r")).T


def _kernel(products: Vector) -> Vector:
    return products**2 * (1 + products * (1 + products))


@dataclass(frozen=True)
class _Likelihood:
    """Minus twice the log of the posterior, by the logs of the lengths and of the noise.

    The quantities share their runs and often their noise, so together they weigh as one.
    """

    steps: Vector
    basis: Vector
    values: Vector
    rounding: float

    def at(self, logs: Vector) -> tuple[float, Expansion, float]:
        """Also the expansion there, and its squared amplitude."""
        lengths, noise = np.exp(logs[:-1]), float(np.exp(logs[-1]))
        products = (self.steps / lengths) @ (self.steps / lengths).T
        kernel, squares = _kernel(products), products.diagonal()
        kernel += np.diag(_NUGGET * kernel.diagonal() + squares**5 + noise**2)
        sizes = np.sqrt(kernel.diagonal())
        lower = cholesky(kernel / sizes / sizes[:, None], lower=True, check_finite=False)
        whitening = solve_triangular(lower, np.diag(1 / sizes), lower=True, check_finite=False)
        plane = whitening @ np.column_stack([np.ones(len(sizes)), self.steps @ self.basis])
        span, upper = np.linalg.qr(plane)
        solver = solve_triangular(upper, span.T, check_finite=False)
        expansion = Expansion(self.steps, lengths, noise, self.basis, whitening, solver, span)
        freedom = len(span) - span.shape[1]
        misfit = float(np.sum(expansion._misfit(self.values) ** 2))
        variance = max(misfit / freedom, (self.rounding / noise) ** 2)
        volume = np.log(abs(np.concatenate([sizes, lower.diagonal(), upper.diagonal()]))).sum()
        cost = freedom * np.log(variance) + misfit / variance + 2 * volume
        strays = (logs[:-1] - logs[:-1].mean()) / _LENGTH_SPREAD
        return float(cost + strays @ strays), expansion, variance

    def with_gradient(self, logs: Vector) -> tuple[float, Vector]:
        cost, expansion, variance = self.at(logs)
        whitening, span, noise = expansion.whitening, expansion.span, expansion.noise
        misfit = expansion._misfit(self.values)
        pulls, planar = whitening.T @ misfit, whitening.T @ span
        by_kernel = whitening.T @ whitening - planar @ planar.T - pulls @ pulls.T / variance
        scaled = self.steps / expansion.lengths
        products = scaled @ scaled.T
        rates = products * (2 + products * (3 + 4 * products))
        rates += np.diag(_NUGGET * rates.diagonal() + 5 * products.diagonal() ** 4)
        by_lengths = -2 * np.sum(scaled * ((by_kernel * rates) @ scaled), axis=0)
        by_lengths += 2 * (logs[:-1] - logs[:-1].mean()) / _LENGTH_SPREAD**2
        # The last two terms cancel, unless rounding sets the variance.
        freedom = len(span) - span.shape[1]
        by_noise = noise**2 * np.trace(by_kernel) - freedom + np.sum(misfit**2) / variance
        return cost, np.append(by_lengths, 2 * by_noise)
