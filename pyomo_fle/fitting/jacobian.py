"""The Jacobian of a fit's residuals at the solution, and how well the runs have shown it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Slopes
from pyomo_fle.core.problem import Constraints, Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.fitting import taylor
from pyomo_fle.fitting.linearised import Linearised, Mask

# What floating point leaves of a value, and of a slope that the algebra computes.
_ROUNDING, _SLOPE_ROUNDING = 2e-16, 1e-13
# The best that is assumed of the slopes that a driver leaves.
_DRIVER_PRECISION = 1e-6
# Equalities whose gradients differ by less than this are one.
_DEPENDENT = 1e-9


class Runs(NamedTuple):
    """Those that can show slopes at the solution, as changes from there."""

    units: Vector
    """A typical step of each variable. All steps and slopes here are in these units."""
    steps: Vector
    outputs: Vector
    moves: Vector
    """An orthonormal basis of the steps that keep the linear equalities and the integers."""


class Jacobian(NamedTuple):
    residuals: Vector
    constraints: Vector
    """Of the nonlinear constraints."""
    tangents: Vector
    """An orthonormal basis of the steps that keep every equality: one for each parameter."""
    errors: Vector
    """A step v changes the residuals by `residuals @ v`, give or take `errors @ v` in norm."""
    noise: float
    """The norm of the residuals' noise, as far as runs show it. 0 if it is only last digits."""
    expansion: taylor.Expansion | None


def runs_around(problem: Problem, best: Sample, table: Sequence[Sample]) -> Runs:
    called, discrete = np.isfinite(best.outputs), [each.index for each in problem.lattice]
    usable = [best, *(run for run in table if not run.failed and run is not best)]
    steps = np.array([run.x for run in usable]) - best.x
    kept = ~steps[:, discrete].any(axis=1)
    fixed = np.eye(problem.size)[discrete]
    if problem.matrix is not None:
        rows = problem.matrix[np.flatnonzero(equalities(problem.linear))].toarray()
        kept &= np.all(
            abs(steps @ rows.T) <= _DEPENDENT * (abs(steps) + abs(best.x)) @ abs(rows.T), 1
        )
        fixed = np.vstack([fixed, rows])
    chosen = np.flatnonzero(kept)[taylor.informative(steps[kept])]
    outputs = np.where(called, np.array([usable[i].outputs for i in chosen]) - best.outputs, 0.0)
    whole = np.isfinite(outputs).all(axis=1)
    steps, outputs = steps[chosen][whole], outputs[whole]
    units = np.where(steps.any(axis=0), taylor.typical(steps), _untried_units(problem, best.x))
    # A repeat with the same outputs would pass for proof that they are not even rounded.
    distinct = np.sort(np.unique(np.hstack([steps, outputs]), axis=0, return_index=True)[1])
    return Runs(units, steps[distinct] / units, outputs[distinct], _kernel(fixed * units))


def equalities(rows: Constraints) -> Mask:
    return np.asarray(rows.lower == rows.upper)


def jacobian_of(
    problem: Problem, best: Sample, exact: Linearised, runs: Runs, slopes: Slopes | None
) -> Jacobian | None:
    """From the runs. Those of a driver that knows the structure may not span all directions.

    Then its `slopes` serve, and without them the Jacobian is unknown.
    """
    count, passed = len(exact.residuals), exact.passed
    tied = count + np.flatnonzero(equalities(problem.nonlinear))
    changes = (exact.by_outputs @ runs.outputs.T).T
    rounding = _ROUNDING * (abs(exact.by_outputs) @ np.nan_to_num(abs(best.outputs)))
    basis, expansion = taylor.spanned(runs.moves[passed].T), None
    added = np.zeros(exact.by_variables.shape)
    if basis.size and exact.by_outputs.nnz:
        weights = _weights(changes, count, tied)
        floor = float(np.linalg.norm(rounding * weights))
        expansion = taylor.expand(runs.steps[:, passed], changes * weights, basis, floor)
        if expansion is not None:
            added[:, passed] = expansion.slopes(changes)
        elif slopes is not None and len(slopes.sites):
            added = exact.through(slopes.sites) * runs.units
        else:
            return None
    total = exact.by_variables * runs.units + added
    if not np.isfinite(total[[*range(count), *tied]]).all():
        return None
    residuals, ties = total[:count], total[tied] @ runs.moves
    tangents = _cleaned(runs.moves @ _kernel(ties))
    # An error in an equality's slopes moves the solution of the equalities, and so the residuals.
    sizes = np.maximum(np.linalg.norm(ties, axis=1), np.finfo(float).tiny)
    carried = residuals @ runs.moves @ np.linalg.pinv(ties / sizes[:, None], _DEPENDENT) / sizes
    errors = np.diag(_SLOPE_ROUNDING * np.linalg.norm(residuals, axis=0))
    noise = 0.0
    if expansion is None:
        effective = added[:count] - carried @ added[tied]
        precision = max(_DRIVER_PRECISION, slopes.accuracy if slopes else 0.0)
        errors += np.diag(precision * np.linalg.norm(effective, axis=0))
    else:
        floor = float(np.linalg.norm(rounding[:count] + abs(carried) @ rounding[tied]))
        amplitude = expansion.amplitude(changes[:, :count] - changes[:, tied] @ carried.T, floor)
        measured = np.zeros((basis.shape[1], problem.size))
        measured[:, passed] = amplitude * expansion.slope_errors().T
        errors, noise = np.vstack([errors, measured]), amplitude * expansion.noise
        noise *= noise > floor * _SLOPE_ROUNDING / _ROUNDING
    return Jacobian(residuals, total[count:], tangents, errors, noise, expansion)


def _weights(changes: Vector, count: int, tied: NDArray[np.intp]) -> Vector:
    """The residuals count as they are, each equality as one of them, and other rows not at all."""
    weights, sizes = np.zeros(changes.shape[1]), np.linalg.norm(changes, axis=0)
    weights[:count] = 1.0
    weights[tied] = (sizes[:count].mean() or 1.0) / np.where(sizes[tied], sizes[tied], np.inf)
    return weights


def _untried_units(problem: Problem, x: Vector) -> Vector:
    """A hundredth of each variable's size: long against six digits, and short for curvature."""
    sizes = np.where(x, abs(x), 1.0)
    if problem.units is not None:
        sizes = np.where(np.isnan(problem.units), sizes, problem.units)
    return np.asarray(0.01 * np.minimum(sizes, problem.upper - problem.lower))


def _kernel(rows: Vector) -> Vector:
    sizes = np.linalg.norm(rows, axis=1)
    if not sizes.any():
        return np.eye(rows.shape[1])
    return _cleaned(null_space(rows[sizes > 0] / sizes[sizes > 0, None], _DEPENDENT))


def _cleaned(basis: Vector) -> Vector:
    """With no trace of a variable that the equalities hold still."""
    return np.where(np.linalg.norm(basis, axis=1)[:, None] > _SLOPE_ROUNDING, basis, 0.0)
