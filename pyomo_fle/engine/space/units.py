"""First guesses at each variable's unit: the distance over which the model changes markedly."""

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import Mask, Matrix

# Starting values closer together than this factor say little about the variables' scales.
_TELLING_SPREAD = 100.0
# A variable whose unit gives it less than this share in each of its rows has too small a unit.
_LEAST_SHARE = 1e-2


def stated_units(problem: Problem) -> Mask:
    return np.zeros(problem.size, bool) if problem.units is None else ~np.isnan(problem.units)


def guessed_units(
    problem: Problem, logarithmic: matrices.Indices, inputs: Mask | bool = False
) -> Vector:
    """From the user's scaling factors, else from the start and the linear equalities.

    The boxes' `inputs` borrow no size from the other variables, such as a cost.
    """
    open_to_guess = ~stated_units(problem)
    units = np.ones(problem.size) if problem.units is None else problem.units.copy()
    units[logarithmic], open_to_guess[logarithmic] = 1.0, False
    for peers in (open_to_guess, open_to_guess & inputs):
        units[peers] = _from_start(np.abs(problem.start[peers]))
    units = np.minimum(units, problem.upper - problem.lower)
    if problem.matrix is None:
        return units
    equalities = problem.matrix[np.flatnonzero(problem.linear.lower == problem.linear.upper)]
    wider = widened_to_count(units, equalities, open_to_guess & (problem.start == 0))
    return np.minimum(wider, problem.upper - problem.lower)


def widened_to_count(units: Vector, slopes: Matrix, doubtful: Mask) -> Vector:
    """Widen the doubtful units of variables that would otherwise hardly count in any row."""
    effects = matrices.scaled(abs(matrices.convert(slopes, dense=False)), columns=units)
    if not (effects.nnz and doubtful.any()):
        return units
    totals = np.maximum(effects @ np.ones(len(units)), np.finfo(float).tiny)
    shares = matrices.scaled(effects, rows=1 / totals).max(axis=0).toarray().ravel()
    return np.where(doubtful & (shares > 0) & (shares < _LEAST_SHARE), units / shares, units)


def narrowed_to_blend(units: Vector, slopes: Matrix, shrunk: Mask, x: Vector) -> Vector:
    """Narrow the units of shrunk variables that dwarf the others in every row that they share."""
    slopes = abs(matrices.convert(slopes, dense=False))
    others = slopes @ (units * ~shrunk)
    matches = matrices.scaled(slopes, rows=matrices.finite(1 / others))
    matches.data = matrices.finite(1 / matches.data)
    matching = matches.max(axis=0).toarray().ravel()
    return np.where(shrunk & (matching > 0), np.clip(matching, np.abs(x), units), units)


def _from_start(sizes: Vector) -> Vector:
    known = sizes[sizes > 0]
    if len(known) and known.max() >= _TELLING_SPREAD * known.min():
        return np.where(sizes > 0, sizes, np.median(known))
    largest = float(known.max()) if len(known) else 1.0
    return np.full(len(sizes), largest if largest < 1 / _TELLING_SPREAD else max(largest, 1.0))
