"""Fitting quadratics to the outputs of one group, as the most likely among several priors."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table

# The size of the cubic terms, relative to the quadratic ones.
_ROUGHNESSES = (1e-3, 0.3, 3.0, 30.0)
# The variance of the Hessian's off-diagonal entries, relative to its diagonal.
_COUPLINGS = (1.0, 0.01)
_COUPLING_WHEN_SCALED = 0.1
_FLATTEST = 1e-3
_JITTER = 1e-12
# Weaker directions in the data come from rounding: linear equalities forbid moving along them.
_RANK_TOLERANCE = 1e-5


class Observations(NamedTuple):
    """Row j states `values[j] = directions[j] @ (gradient + hessian @ places[j])`.

    That is a slope along a chord, taken at its middle. The nearest rows come first.
    """

    directions: Table
    places: Table
    values: Table
    cubic_factors: Vector
    """Of the third derivative along `direction, place, place`, in each row."""
    errors: Vector
    """Each row's deviation, relative to the size of the Hessian's entries."""


class _Prior(NamedTuple):
    """The Hessian is a multiple of the metric, plus a diagonal, plus a share of a full matrix."""

    metric: Table
    coupling: float


def fit(data: Observations, metric: Table | None) -> tuple[Table, Table]:
    """Each output's gradient and Hessian. `metric` is the curvature's shape in the previous fit."""
    (count, outputs), size = data.values.shape, data.directions.shape[1]
    basis = _spanned_directions(data.directions)
    linear = data.directions @ basis
    scores, choices = np.full(outputs, np.inf), np.zeros(outputs, int)
    weights, solution = np.zeros((count, outputs)), np.zeros((linear.shape[1], outputs))
    sizes = np.maximum(np.abs(data.values).max(axis=0), np.finfo(float).tiny)
    priors = [_Prior(np.eye(size), coupling) for coupling in _COUPLINGS[: 1 + (size > 1)]]
    if metric is not None and size > 1:
        priors += [_Prior(metric, 1.0), _Prior(np.diag(metric.diagonal()), _COUPLING_WHEN_SCALED)]
    for number, prior in enumerate(priors):
        quadratic, cubic = _covariances(data, prior)
        for roughness in _ROUGHNESSES:
            covariance = quadratic + roughness**2 * cubic
            covariance[np.diag_indices(count)] *= 1 + _JITTER
            covariance[np.diag_indices(count)] += data.errors**2
            if (posterior := _solve(covariance, linear, data.values / sizes)) is None:
                continue
            better = posterior.scores < scores
            scores[better], choices[better] = posterior.scores[better], number
            weights[:, better] = (sizes * posterior.weights)[:, better]
            solution[:, better] = (sizes * posterior.solution)[:, better]
    hessians = np.zeros((outputs, size, size))
    for number in np.unique(choices):
        hessians[choices == number] = _hessians(data, weights[:, choices == number], priors[number])
    return (basis @ solution).T, hessians


def common_shape(hessians: Table) -> Table | None:
    """A positive definite matrix with the typical shape of these, and eigenvalues up to 1."""
    norms = np.sqrt((hessians * hessians).sum(axis=(1, 2)))
    shapes = hessians[norms > 0] / norms[norms > 0, None, None]
    if not len(shapes) or not np.isfinite(shapes).all():
        return None
    squares, axes = np.linalg.eigh((shapes @ shapes).sum(axis=0))
    shape: Table = (axes * np.sqrt(np.maximum(squares / squares[-1], _FLATTEST**2))) @ axes.T
    return shape


def _spanned_directions(directions: Table) -> Table:
    lengths = np.linalg.norm(directions, axis=1)
    normalised = directions[lengths > 0] / lengths[lengths > 0, None]
    strengths, vectors = np.linalg.eigh(normalised.T @ normalised)
    spanned: Table = vectors[:, strengths > _RANK_TOLERANCE**2]
    return spanned


def _covariances(data: Observations, prior: _Prior) -> tuple[Table, Table]:
    """Of the quadratic terms, and of those beyond them at a roughness of 1."""
    directions, places, metric = data.directions, data.places, prior.metric
    products = directions * places * metric.diagonal()
    along, cross = directions @ metric @ directions.T, directions @ metric @ places.T
    apart, crosses = places @ metric @ places.T, cross * cross.T
    quadratic = np.outer(cross.diagonal(), cross.diagonal()) + products @ products.T
    quadratic += prior.coupling * (along * apart + crosses) / 2
    cubes = products * places * np.sqrt(metric.diagonal())
    cubic = cubes @ cubes.T + prior.coupling * (along * apart + 2 * crosses) * apart / 3
    cubic *= np.outer(data.cubic_factors, data.cubic_factors)
    rest = along.diagonal() * (apart.diagonal() * data.cubic_factors) ** 2
    return quadratic, cubic + np.diag(rest)


class _Posterior(NamedTuple):
    scores: Vector
    """Twice the negative log likelihood of each output, at its most likely scale."""
    weights: Table
    solution: Table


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
        lapack.dtrtrs(factor, residuals, lower=1, trans=1)[0],
        inverse @ explained,
    )


def _hessians(data: Observations, weights: Table, prior: _Prior) -> Table:
    metric = prior.metric
    halves = (weights.T[:, None, :] * data.directions.T) @ data.places
    hessians: Table = metric @ (halves + halves.transpose(0, 2, 1)) @ metric * (prior.coupling / 2)
    hessians += (halves * metric).sum(axis=(1, 2))[:, None, None] * metric
    np.einsum("oii->oi", hessians)[...] += np.einsum("oii->oi", halves) * metric.diagonal() ** 2
    return hessians
