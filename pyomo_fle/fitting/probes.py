"""Where to run, when the runs so far do not show a fit's Jacobian well enough."""

import numpy as np
from scipy.optimize import nnls

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.fitting.axes import axes_of
from pyomo_fle.fitting.jacobian import Jacobian, Runs, equalities
from pyomo_fle.fitting.linearised import Mask

# Slopes this precise leave the standard errors within 1 %, with room for a misjudged precision.
_PRECISE = 3e-3
# As a share of the expansion's lengths. Beyond it, the orders of a Taylor series do not fall off.
_LONGEST = 0.3
# Nor does a probe go much further than the search has been, in its typical steps.
_FURTHEST = 10.0


def wanted_steps(jacobian: Jacobian | None, runs: Runs, passed: Mask) -> list[Vector]:
    """One for each central difference that is needed, the most needed first."""
    if jacobian is None:
        return [move for move in runs.moves.T if move[passed].any()]
    if (expansion := jacobian.expansion) is None:
        return []
    axes, steps = axes_of(jacobian), []
    for axis in np.argsort(axes.effects / axes.errors):
        direction = axes.directions[:, axis]
        if axes.errors[axis] > _PRECISE * axes.effects[axis] and direction[passed].any():
            # There the cubic term, which a central difference keeps, is as large as the noise.
            reach = min(expansion.noise ** (1 / 3), _LONGEST)
            length = reach / np.linalg.norm(direction[passed] / expansion.lengths)
            steps.append(direction * min(length, _FURTHEST / abs(direction).max()))
    return steps


def ends_of(problem: Problem, x: Vector, runs: Runs, step: Vector) -> list[Vector]:
    """Two points within the bounds and the linear constraints, on one side if the other is shut."""
    # An input file would round a shorter step away.
    step = step * max(1.0, _length(problem.resolution(x) / runs.units) / _length(step))
    near, far = sorted((_allowed(problem, x, runs, way) for way in (step, -step)), key=_length)
    if _length(near) < _length(far) / 4:
        near = far / 2
    return [problem.clip(x + runs.units * way) for way in (near, far) if way.any()]


def _length(step: Vector) -> float:
    return float(np.linalg.norm(step))


def _allowed(problem: Problem, x: Vector, runs: Runs, step: Vector) -> Vector:
    """The nearest step that keeps them, by Lawson and Hanson's least-distance programming."""
    rows, lower, upper = np.eye(problem.size), problem.lower, problem.upper
    if problem.matrix is not None:
        loose = np.flatnonzero(~equalities(problem.linear))
        rows = np.vstack([rows, problem.matrix[loose].toarray()])
        lower = np.append(lower, problem.linear.lower[loose])
        upper = np.append(upper, problem.linear.upper[loose])
    rooms = np.maximum(np.append(rows @ x - lower, upper - rows @ x), 0.0)
    normals = np.vstack([rows, -rows]) * runs.units
    misses = -rooms - normals @ step
    if not (misses > 0).any():
        return step
    normals = normals @ runs.moves
    sizes = np.linalg.norm(normals, axis=1)
    limits = np.isfinite(rooms) & (sizes > 0)
    system = np.vstack([normals[limits].T, misses[limits] / _length(step)]) / sizes[limits]
    target = np.eye(len(system))[-1]
    rest = system @ nnls(system, target)[0] - target
    return np.asarray(step - runs.moves @ rest[:-1] / rest[-1] * _length(step))
