"""The one door to HiGHS, which solves linear and mixed-integer linear programs.

HiGHS drops entries up to 1e-9, refuses those from 1e15, and takes 1e-6 for a whole number, so what
it gets is scaled, and its "infeasible" is confirmed. Big Ms are tightened as in Savelsbergh,
"Preprocessing and probing techniques for mixed integer programming problems" (1994).
"""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.program import Vector
from pyomo_fle.core.stdout import without_line
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.limits import meant
from pyomo_fle.engine.numerics.matrices import Indices, Mask, Matrix
from pyomo_fle.engine.numerics.qp import Rows

# Limits on work, unlike one on time, give the same answer on any machine.
NODES = 2000
_ITERATIONS_PER_LINE = 1000
# Callers want a near point, and need no proof that it is the nearest.
_GAP = 0.05
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# The inverse of HiGHS's tolerance: numbers within this factor of 1 are safe with it.
_SAFE = 1e6
_DROPPED = 1e-9
# HiGHS 1.12 prints this whatever its options say.
_STRAY_LINE = b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();"

_deadline = ContextVar("deadline", default=math.inf)


class Undecided(Exception):
    """There is neither a point nor a proof that none exists."""


class Solution(NamedTuple):
    x: Vector
    multipliers: Vector
    """One for each row of a linear program: positive where its upper limit binds."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Within this block, a call that would end later than this from now stops the run."""
    token = _deadline.set(time.perf_counter() + (seconds or math.inf))
    try:
        yield
    finally:
        _deadline.reset(token)


def minimise(
    costs: Vector,
    rows: Rows,
    bounds: tuple[Vector, Vector],
    whole: Mask | None = None,
    nodes: int = NODES,
) -> Solution | None:
    """None if no point keeps the rows. The origin should be near, and units of order one.

    The caller must judge the point, which keeps the rows only to HiGHS's tolerances.
    """
    whole = np.zeros(len(costs), bool) if whole is None else whole
    equal = rows.lower == rows.upper
    sides, limits, owners, signs = one_sided(rows, equal)
    sides, limits = _tightened(sides, limits, bounds, whole, equal[owners])
    factors, units = _scales(sides, limits, equal[owners], whole)
    sides, costs = matrices.scaled(sides, factors, units), costs * units
    size = matrices.largest(costs) or 1.0
    scaled_bounds = meant(bounds[0] / units, bounds[1] / units)
    answer = _confirmed(
        costs / size, sides, limits * factors, equal[owners], scaled_bounds, whole, nodes
    )
    if answer is None:
        return None
    multipliers = np.bincount(owners, answer.multipliers * signs * factors * size, len(equal))
    return Solution(np.clip(answer.x * units, *bounds), multipliers.astype(float))


def nearest(
    rows: Rows,
    bounds: tuple[Vector, Vector],
    whole: Mask | None = None,
    weights: Vector | None = None,
    nodes: int = NODES,
) -> Vector | None:
    """The point that keeps the rows with the least weighted sum of absolute values, if any."""
    size = len(bounds[0])
    weights = np.ones(size) if weights is None else weights
    counted = sparse.identity(size, format="csr")[np.flatnonzero(weights)]
    count = counted.shape[0]
    one, zeros, unlimited = sparse.identity(count), np.zeros(count), np.full(count, np.inf)
    blocks: Any = [[sparse.csr_array(rows.matrix), None], [counted, one], [-counted, one]]
    found = minimise(
        np.append(np.zeros(size), weights[weights != 0]),
        Rows(
            sparse.bmat(blocks),
            np.concatenate([rows.lower, zeros, zeros]),
            np.concatenate([rows.upper, unlimited, unlimited]),
        ),
        (np.append(bounds[0], zeros), np.append(bounds[1], unlimited)),
        None if whole is None else np.append(whole, np.zeros(count, bool)),
        nodes,
    )
    return None if found is None else found.x[:size]


def one_sided(rows: Rows, once: Mask | bool = False) -> tuple[Matrix, Vector, Indices, Vector]:
    """Each finite limit as `side @ x <= limit`, with the row that it comes from and its sign."""
    above = np.flatnonzero(np.isfinite(rows.upper))
    below = np.flatnonzero(np.isfinite(rows.lower) & np.logical_not(once))
    owners, signs = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
    sides = matrices.scaled(sparse.csr_array(rows.matrix)[owners], rows=signs)
    return sides, np.append(rows.upper[above], -rows.lower[below]), owners, signs


def _tightened(
    sides: Matrix, limits: Vector, bounds: tuple[Vector, Vector], whole: Mask, equal: Mask
) -> tuple[Matrix, Vector]:
    """Without the columns fixed at zero, and with no M bigger than its row needs."""
    sides = matrices.scaled(sides, columns=1.0 * ((bounds[0] != 0) | (bounds[1] != 0)))
    sides.eliminate_zeros()
    row, column = np.repeat(np.arange(len(limits)), np.diff(sides.indptr)), sides.indices
    highest = np.where(sides.data > 0, bounds[1][column], bounds[0][column])
    terms = sides.data * highest
    # Rounding in these sums must not cut a point off.
    sizes = np.bincount(row, np.abs(terms), len(limits)) + np.abs(limits)
    excess = np.bincount(row, terms, len(limits)) - limits + matrices.EPSILON * sizes * len(row)
    big = whole[column] & ~equal[row] & (excess[row] > 0) & (np.abs(sides.data) > 2 * excess[row])
    tight = np.where(big, np.sign(sides.data) * excess[row], sides.data)
    shifts = np.where(big, (sides.data - tight) * highest, 0.0)
    sides.data = tight
    return sides, limits - np.bincount(row, shifts, len(limits))


def _scales(sides: Matrix, limits: Vector, equal: Mask, whole: Mask) -> tuple[Vector, Vector]:
    """Powers of two for the rows and for the continuous columns, which bring entries near 1."""
    sizes, factors = abs(sides), _row_factors(abs(sides))
    missed = matrices.largest(np.where(equal, limits, np.minimum(limits, 0)) * factors)
    largest = np.zeros(len(whole))
    np.maximum.at(largest, sizes.indices, matrices.scaled(sizes, rows=factors).data)
    units = max(missed / _SAFE, 1.0) / np.where((largest > 0) & (largest < 1), largest, 1.0)
    units = np.where(whole, 1.0, np.exp2(np.rint(np.log2(units))))
    return _row_factors(matrices.scaled(sizes, columns=units)), units


def _row_factors(sizes: Matrix) -> Vector:
    """The geometric mean of the extremes becomes 1, unless that makes the largest unsafe."""
    factors, filled = np.ones(sizes.shape[0]), np.diff(sizes.indptr) > 0
    if filled.any():
        starts = sizes.indptr[:-1][filled]
        most, least = (each.reduceat(sizes.data, starts) for each in (np.maximum, np.minimum))
        means = most * np.maximum(np.sqrt(least / most), 1 / _SAFE)
        factors[filled] = np.exp2(-np.rint(np.log2(means)))
    return factors


def _confirmed(
    costs: Vector,
    sides: Matrix,
    limits: Vector,
    equal: Mask,
    bounds: tuple[Vector, Vector],
    whole: Mask,
    nodes: int,
) -> Solution | None:
    """Presolve rounds with the tolerances, so its "infeasible" is put to a search without it."""
    unequal = np.flatnonzero(~equal & np.isfinite(meant(limits, limits)[1]))
    # Older releases of SciPy take only these.
    sides.indices, sides.indptr = sides.indices.astype("i"), sides.indptr.astype("i")
    program = {
        "c": costs,
        "A_ub": sides[unequal],
        "b_ub": limits[unequal],
        "A_eq": sides[np.flatnonzero(equal)],
        "b_eq": limits[equal],
        "bounds": np.column_stack(bounds),
        "integrality": whole.astype(int) if whole.any() else None,
    }
    work = {"maxiter": _ITERATIONS_PER_LINE * sum(sides.shape), "mip_max_nodes": nodes}
    refusals = []
    for options in ({} if whole.any() else _TIGHT, {"presolve": False}):
        answer = _run(program, {**work, **options, "mip_rel_gap": _GAP})
        if answer.x is not None:
            multipliers = np.zeros(len(limits))
            if not whole.any():
                multipliers[unequal] = -answer.ineqlin.marginals
                multipliers[equal] = -answer.eqlin.marginals
            return Solution(answer.x, multipliers)
        # SciPy gives a model error the same status.
        refusals.append(answer.status == 2 and "infeasible" in answer.message)
    least = np.abs(sides.data).min(initial=1.0)
    # Only presolve sees that even numbers have no odd sum, and with mild entries it can be trusted.
    if (refusals[1] and least > _DROPPED) or (refusals[0] and least**2 > 1 / _SAFE):
        return None
    raise Undecided(answer.message)


def _run(program: dict[str, Any], options: dict[str, Any]) -> Any:
    """In a thread of its own. HiGHS keeps a pool for each caller, which a fork would lose."""
    from scipy.optimize import linprog

    solve: Any = linprog
    if (left := _deadline.get() - time.perf_counter()) < math.inf:
        options["time_limit"] = max(left, 0.0)
    quiet = nullcontext() if program["integrality"] is None else without_line(_STRAY_LINE)
    with quiet, ThreadPoolExecutor(1) as thread:
        answer = thread.submit(solve, **program, options=options).result()
    if not answer.success and time.perf_counter() >= _deadline.get():
        raise Stop(
            Status.OUT_OF_TIME,
            "The time limit passed in the search for a point that keeps the linear constraints. "
            "Start from one that keeps them, or raise time_limit.",
        )
    return answer
