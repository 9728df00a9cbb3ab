"""Fitting quadratics to the outputs of one group, as the most likely among several priors."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.structured.matrices import Table

# The size of the cubic terms, relative to the quadratic ones.
_ROUGHNESSES = (1e-3, 0.03, 1.0)
# The variance of the Hessian's off-diagonal entries, relative to its diagonal.
_COUPLINGS = (1.0, 0.01)
_JITTER = 1e-12
# Weaker directions in the data come from rounding: linear equalities forbid moving along them.
_RANK_TOLERANCE = 1e-5


class Observations(NamedTuple):
    """Row j states `values[j] = constant + directions[j] @ (gradient + hessian @ places[j])`.

    That is a slope along a chord, taken at its middle, or with `has_constant` a plain value.
    The nearest rows come first.
    """

    directions: Table
    places: Table
    values: Table
    remainders: Vector
    """How large a cubic term of unit size would be in each row."""
    errors: list[Vector]
    """Candidates for each row's deviation, relative to the size of the Hessian's entries."""
    has_constant: bool = False


class Coefficients(NamedTuple):
    """One row, or one entry, for each output."""

    constants: Vector
    gradients: Table
    hessians: Table
    deviations: Vector
    """The noise of the nearest observation."""
    uncertainties: Vector
    """The standard error of the constant."""


def fit(data: Observations) -> Coefficients:
    count, outputs = data.values.shape
    basis = _spanned_directions(data.directions)
    linear = data.directions @ basis
    if data.has_constant:
        linear = np.column_stack([np.ones(count), linear])
    scores = np.full(outputs, np.inf)
    weights, solution = np.zeros((count, outputs)), np.zeros((linear.shape[1], outputs))
    couplings, deviations, uncertainties = np.zeros((3, outputs))
    sizes = np.maximum(np.abs(data.values).max(axis=0), np.finfo(float).tiny)
    for coupling, errors, covariance in _priors(data):
        if (posterior := _solve(covariance, linear, data.values / sizes)) is not None:
            better = posterior.scores < scores
            scores[better], couplings[better] = posterior.scores[better], coupling
            weights[:, better] = (sizes * posterior.weights)[:, better]
            solution[:, better] = (sizes * posterior.solution)[:, better]
            deviations[better] = (errors[0] * sizes * posterior.scales)[better]
            uncertainties[better] = (posterior.first_error * sizes * posterior.scales)[better]
    constants = solution[0] if data.has_constant else np.zeros(outputs)
    gradients = (basis @ solution[data.has_constant :]).T
    hessians = _hessians(data, weights, couplings)
    return Coefficients(constants, gradients, hessians, deviations, uncertainties)


def _spanned_directions(directions: Table) -> Table:
    lengths = np.linalg.norm(directions, axis=1)
    normalised = directions[lengths > 0] / lengths[lengths > 0, None]
    strengths, vectors = np.linalg.eigh(normalised.T @ normalised)
    spanned: Table = vectors[:, strengths > _RANK_TOLERANCE**2]
    return spanned


def _priors(data: Observations) -> Iterator[tuple[float, Vector, Table]]:
    """The Hessian is a multiple of the identity, plus a diagonal, plus a full matrix."""
    directions, places = data.directions, data.places
    cross, products = directions @ places.T, directions * places
    full = ((directions @ directions.T) * (places @ places.T) + cross * cross.T) / 2
    separable = np.outer(cross.diagonal(), cross.diagonal()) + products @ products.T
    for coupling in _COUPLINGS if directions.shape[1] > 1 else _COUPLINGS[:1]:
        shared = separable + coupling * full
        for roughness, errors in itertools.product(_ROUGHNESSES, data.errors):
            misfit = (roughness * data.remainders) ** 2 + errors**2 + _JITTER * shared.diagonal()
            yield coupling, errors, shared + np.diag(misfit)


class _Posterior(NamedTuple):
    scores: Vector
    """Twice the negative log likelihood of each output, at its most likely scale."""
    scales: Vector
    weights: Table
    solution: Table
    first_error: float


def _solve(covariance: Table, linear: Table, values: Table) -> _Posterior | None:
    """Generalised least squares, with no prior on the linear terms."""
    factor, failed = lapack.dpotrf(covariance, lower=1)
    count, terms = linear.shape
    if failed or count < terms or not terms:
        return None
    whitened = lapack.dtrtrs(factor, np.concatenate([linear, values], axis=1), lower=1)[0]
    orthogonal, triangle = np.linalg.qr(whitened[:, :terms])
    inverse, failed = lapack.dtrtri(triangle)
    if failed:
        return None
    explained = orthogonal.T @ whitened[:, terms:]
    residuals = (whitened[:, terms:] - orthogonal @ explained) * (count > terms)
    freedom = max(count - terms, 1)
    variances = np.maximum((residuals**2).sum(axis=0) / freedom, np.finfo(float).tiny)
    volume = 2 * (np.log(factor.diagonal()).sum() + np.log(np.abs(triangle.diagonal())).sum())
    return _Posterior(
        freedom * np.log(variances) + volume,
        np.sqrt(variances),
        lapack.dtrtrs(factor, residuals, lower=1, trans=1)[0],
        inverse @ explained,
        float(np.linalg.norm(inverse[0])),
    )


def _hessians(data: Observations, weights: Table, couplings: Vector) -> Table:
    halves = (weights.T[:, None, :] * data.directions.T) @ data.places
    along = np.einsum("oii->oi", halves)
    hessians: Table = (halves + halves.transpose(0, 2, 1)) * (couplings / 2)[:, None, None]
    np.einsum("oii->oi", hessians)[...] += along + along.sum(axis=1, keepdims=True)
    return hessians
