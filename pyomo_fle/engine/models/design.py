"""Choosing the points that tell a process most about where the minimum lies."""

import numpy as np

from pyomo_fle.engine.models.process import Expansion, Process
from pyomo_fle.engine.numerics.linalg import eigen, length, squared_norms
from pyomo_fle.engine.numerics.matrices import Table

_LEAST_CURVATURE = 1e-3
_LEAST_VARIANCE = 1e-10


def most_informative(
    process: Process, around: Expansion, radius: float, candidates: Table, count: int
) -> list[int]:
    """Pick `count` of the candidates.

    An error e in the gradient costs e' H^-1 e / 2 in the objective. Each pick is the candidate
    that lowers the expected cost most, given the picks before it. Far points rise above the noise
    and near ones are modelled better, so under noise this also finds the distance to sample at.
    """
    prior = process.prior
    cross = prior.covariance(process.points, candidates)
    explained = process.whitener @ cross
    covariance = prior.covariance(candidates, candidates) - explained.T @ explained
    with_gradient = prior.slope_covariance(candidates, around.point) - explained.T @ (
        process.whitener @ prior.slope_covariance(process.points, around.point)
    )
    with_gradient = with_gradient @ _cost_of_errors(around, radius)
    heights = np.abs(cross.T @ process.weights).max(axis=1)
    noise = prior.misfit(squared_norms(candidates), heights) + process.noise**2 + _LEAST_VARIANCE
    unused, picks = np.ones(len(candidates)), []
    for _ in range(count):
        variances = np.maximum(covariance.diagonal(), 0.0) + noise
        pick = int((unused * squared_norms(with_gradient) / variances).argmax())
        picks.append(pick)
        unused[pick] = 0.0
        share = covariance[pick, :, None] / variances[pick]
        with_gradient = with_gradient - share * with_gradient[pick]
        covariance = covariance - share * covariance[pick]
    return picks


def _cost_of_errors(around: Expansion, radius: float) -> Table:
    """A square root of the inverse Hessian, damped as the trust region damps a step."""
    curvatures, directions = eigen(around.hessian)
    curvatures = np.abs(curvatures)
    damping = length(around.gradient) / radius + _LEAST_CURVATURE * curvatures.max()
    root: Table = directions / np.sqrt(curvatures + (damping or 1.0))
    return root
