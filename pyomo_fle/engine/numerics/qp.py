"""Convex quadratic programs, solved by PIQP."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.limits import meant
from pyomo_fle.engine.numerics.matrices import Matrix

_SETTINGS = {
    "eps_abs": 1e-11,
    "eps_rel": 1e-12,
    "eps_duality_gap_abs": 1e-13,
    "eps_duality_gap_rel": 1e-11,
    "max_iter": 60,
}
_ON_THE_BOUND = 1e-9


class Rows(NamedTuple):
    """The constraints `lower <= matrix @ step <= upper`."""

    matrix: Matrix
    lower: Vector
    upper: Vector


class Solution(NamedTuple):
    step: Vector
    multipliers: Vector
    """One for each row: positive where its upper limit binds."""


def solve(
    hessian: Matrix,
    gradient: Vector,
    rows: Rows,
    bounds: tuple[Vector, Vector],
    penalties: Vector | None = None,
) -> Solution:
    """Minimise the quadratic, whose data should be of order one.

    The first rows may be missed, at the price of `penalties` per unit. The caller must judge the
    step, because it is the solver's last iterate even if that did not converge.
    """
    size, (lower, upper) = len(gradient), bounds
    if penalties is not None and len(penalties):
        hessian, gradient, rows, bounds = _with_slacks(hessian, gradient, rows, bounds, penalties)
    step, multipliers = _run_piqp(hessian, gradient, rows, bounds)
    step = matrices.finite(step[:size])
    at_lower, at_upper = step <= lower + _ON_THE_BOUND, step >= upper - _ON_THE_BOUND
    step = np.where(at_lower, lower, np.where(at_upper, upper, step))
    return Solution(step, matrices.finite(multipliers))


def _with_slacks(
    hessian: Matrix, gradient: Vector, rows: Rows, bounds: tuple[Vector, Vector], penalties: Vector
) -> tuple[Matrix, Vector, Rows, tuple[Vector, Vector]]:
    below = np.flatnonzero(np.isfinite(rows.lower[: len(penalties)]))
    above = np.flatnonzero(np.isfinite(rows.upper[: len(penalties)]))
    owners = np.concatenate([below, above])
    count, size = len(owners), len(gradient) + len(owners)
    signs = np.where(np.arange(count) < len(below), 1.0, -1.0)
    slacks = matrices.from_entries(
        signs, owners, np.arange(count), (len(rows.lower), count), matrices.is_dense(hessian)
    )
    return (
        matrices.padded(hessian, size, size),
        np.concatenate([gradient, penalties[owners]]),
        rows._replace(matrix=matrices.side_by_side([rows.matrix, slacks])),
        (np.append(bounds[0], np.zeros(count)), np.append(bounds[1], np.full(count, np.inf))),
    )


def _run_piqp(
    hessian: Matrix, gradient: Vector, rows: Rows, bounds: tuple[Vector, Vector]
) -> tuple[Vector, Vector]:
    import piqp

    dense = matrices.is_dense(hessian)
    solver: Any = piqp.DenseSolver() if dense else piqp.SparseSolver()
    for name, value in _SETTINGS.items():
        setattr(solver.settings, name, value)
    store: Any = np.asfortranarray if dense else sparse.csc_matrix
    # PIQP warns of a row whose limits are both beyond its own infinity.
    rows, bounds = Rows(rows.matrix, *meant(rows.lower, rows.upper)), meant(*bounds)
    is_equal = rows.lower == rows.upper
    equal = np.flatnonzero(is_equal)
    unequal = np.flatnonzero(~is_equal & (np.isfinite(rows.lower) | np.isfinite(rows.upper)))
    solver.setup(
        store(hessian),
        gradient,
        store(rows.matrix[equal]),
        rows.lower[equal],
        store(rows.matrix[unequal]),
        rows.lower[unequal],
        rows.upper[unequal],
        *bounds,
    )
    solver.solve()
    multipliers = np.zeros(len(rows.lower))
    multipliers[equal] = solver.result.y
    multipliers[unequal] = solver.result.z_u - solver.result.z_l
    return np.array(solver.result.x), multipliers
