"""The step that minimises the highest cut plus the metric's quadratic, inside the bounds."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import squared_norms
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.steps.gradient.frame import Frame
from pyomo_fle.engine.steps.gradient.metric import LimitedMetric, Metric

# The reduction to least squares shortens the step by at most the inverse of this.
_REDUCTION_SCALE = 1e4
_ITERATIONS_PER_ROW = 30
_PAST_BOUND = 1e-9


class Direction(NamedTuple):
    step: Vector
    gain: float
    """The fall that the cuts predict over the whole step."""
    weights: Vector
    """Each cut's share in the step."""
    push: Vector
    """The sum of the normals of the walls in the way, each times its multiplier."""
    resistance: Vector
    """The same for the walls and the linear rows together."""
    bend: Vector | float = 0.0
    """The search follows the arc `t * step + t**2 * bend`."""


def best_direction(
    frame: Frame, metric: Metric, gradients: Table, gaps: Vector, resistance: Vector
) -> Direction:
    """With one cut and no bound in the way, this is the quasi-Newton step.

    `resistance` is that which the previous step met.
    """
    point, (lower, upper), (sides, walls) = frame.centre.point, frame.bounds, frame.sides()
    size, cuts = len(point), len(gaps)
    room = np.concatenate([upper - point, point - lower])
    if isinstance(metric, LimitedMetric):
        # Too many bounds for the subproblem: hold those that press, and let the search clip.
        metric = metric.within(frame.unblocked(gradients[gaps.argmin()] + resistance))
        bounds = np.empty(0, int)
    else:
        bounds = np.flatnonzero(np.isfinite(room))
    normals = np.zeros((len(bounds), size))
    normals[np.arange(len(bounds)), bounds % size] = np.where(bounds < size, 1.0, -1.0)
    slack = np.concatenate([gaps, room[bounds], sides.room])
    rows = np.vstack([gradients, normals, sides.normals])
    weights = _multipliers(metric.whiten(rows), slack, cuts)
    step = -metric.times(weights @ rows)
    # Aim a hair past each active bound, so that clipping lands exactly on it.
    reached = weights[cuts : cuts + len(bounds)] > 0
    step[bounds[reached] % size] = 0.0
    step += (room[bounds[reached]] * (1 + _PAST_BOUND)) @ normals[reached]
    gain = weights[:cuts] @ (gaps - gradients @ step)
    forces = weights[cuts + len(bounds) :, None] * sides.normals
    return Direction(
        step, float(gain), weights[:cuts], forces[:walls].sum(axis=0), forces.sum(axis=0)
    )


def _multipliers(rows: Table, slack: Vector, cuts: int) -> Vector:
    """The multipliers of: minimise v + |u|²/2, with `rows @ u - slack` at most v for the cuts
    and at most 0 for the other rows.

    Replacing v by a flat parabola makes it a least-distance problem, which Lawson and Hanson
    reduce to non-negative least squares.
    """
    is_cut = np.arange(len(slack)) < cuts
    alone = squared_norms(rows[:cuts]) + 2 * slack[:cuts]
    best_alone: Vector = (np.arange(len(slack)) == alone.argmin()).astype(float)
    scale = _REDUCTION_SCALE * alone.min()
    system = np.vstack([rows.T / np.sqrt(scale), is_cut, is_cut - slack / scale])
    lengths = np.sqrt(squared_norms(system.T))
    system /= np.where(lengths > 0, lengths, 1.0)
    if len(slack) == 1 or not np.isfinite(system).all():
        return best_alone
    wanted = np.zeros(len(system))
    wanted[-1] = 1.0
    try:
        solution, residual = nnls(system, wanted, maxiter=_ITERATIONS_PER_ROW * len(slack))
    except (RuntimeError, np.linalg.LinAlgError):
        return best_alone
    weights: Vector = solution / np.where(lengths > 0, lengths, 1.0) / residual**2
    return weights
