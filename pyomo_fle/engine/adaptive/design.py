"""Choosing the points that tell the model most about where the minimum lies."""

import math

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.fit import Fit
from pyomo_fle.engine.adaptive.linalg import Matrix, eigen, length, squared_norms
from pyomo_fle.engine.adaptive.surrogate import Expansion

_SPARE_CANDIDATES = 30
_LEAST_CURVATURE = 1e-3
_LEAST_VARIANCE = 1e-10


def informative_points(
    fit: Fit, around: Expansion, count: int, span: tuple[float, float], rng: np.random.Generator
) -> tuple[Matrix, Vector]:
    """Pick `count` points between `span` radii from a point. Return them and those distances.

    An error e in the gradient costs e' H^-1 e / 2 in the objective. Each pick is the candidate
    that lowers the expected cost most, given the picks before it. Far points rise above the noise
    and near ones are modelled better, so under noise this also finds the distance to sample at.
    """
    candidates, distances = _candidates(fit, around, count, span, rng)
    model, prior = fit.model, fit.model.prior
    cross = prior.covariance(model.points, candidates)
    explained = model.whitener @ cross
    covariance = prior.covariance(candidates, candidates) - explained.T @ explained
    with_gradient = prior.slope_covariance(candidates, around.point) - explained.T @ (
        model.whitener @ prior.slope_covariance(model.points, around.point)
    )
    with_gradient = with_gradient @ _cost_of_errors(around, fit.radius)
    noise = prior.misfit(squared_norms(candidates), model.weights @ cross)
    noise += fit.noise**2 + _LEAST_VARIANCE
    usable = np.ones(len(candidates))
    if fit.edge is not None:
        usable[(candidates - fit.centre.point) @ fit.edge[0] > fit.edge[1]] = _LEAST_VARIANCE
    picks = []
    for _ in range(count):
        variances = np.maximum(covariance.diagonal(), 0.0) + noise
        pick = int((usable * squared_norms(with_gradient) / variances).argmax())
        picks.append(pick)
        usable[pick] = 0.0
        share = covariance[pick, :, None] / variances[pick]
        with_gradient = with_gradient - share * with_gradient[pick]
        covariance = covariance - share * covariance[pick]
    return candidates[picks], distances[picks]


def _candidates(
    fit: Fit, around: Expansion, count: int, span: tuple[float, float], rng: np.random.Generator
) -> tuple[Matrix, Vector]:
    size = len(around.point)
    directions = rng.standard_normal((_SPARE_CANDIDATES + size + max(size, 2 * count), size))
    least_covered = fit.coverage[1].T
    directions[:size] = (
        least_covered * np.where(least_covered @ around.gradient > 0, -1, 1)[:, None]
    )
    distances = np.exp(rng.uniform(math.log(span[0]), math.log(span[1]), len(directions)))
    lengths = fit.radius * distances / np.sqrt(squared_norms(directions))
    return fit.inside_bounds(around.point + directions * lengths[:, None]), distances


def _cost_of_errors(around: Expansion, radius: float) -> Matrix:
    """A square root of the inverse Hessian, damped as the trust region damps a step."""
    curvatures, directions = eigen(around.hessian)
    curvatures = np.abs(curvatures)
    damping = length(around.gradient) / radius + _LEAST_CURVATURE * curvatures.max()
    root: Matrix = directions / np.sqrt(curvatures + (damping or 1.0))
    return root
