"""The linear programs that find a point inside the linear constraints, or a contradiction."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.wording import abridged
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import Mask, Matrix
from pyomo_fle.engine.numerics.qp import Rows

# In units of the variables. A side that cannot be left by the first is an equality in disguise.
_THINNEST = 1e-7
_AMPLE_ROOM = 0.1
_CONTRADICTION = 1e-9
_NAMED_PARTNERS = 4
_TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Interior(NamedTuple):
    point: Vector
    pinned: Mask
    """The rows that have the same value at every feasible point."""


def least_violated(problem: Problem, units: Vector, rows: Rows, tolerance: float) -> Vector:
    """The step from the start that violates `rows` least. Raises if they contradict each other.

    Steps are in `units`, and `rows` are the linear constraints on them, with unit length.
    """
    sides, limits, owners = _one_sided(rows)
    worst_column = sparse.csr_array(-np.ones((len(limits), 1)))
    lower, upper = (problem.lower - problem.start) / units, (problem.upper - problem.start) / units
    answer = _linprog(
        np.append(np.zeros(problem.size), 1.0),
        A_ub=matrices.side_by_side([sides, worst_column]),
        b_ub=limits,
        bounds=np.column_stack([np.append(lower, 0.0), np.append(upper, np.inf)]),
    )
    step: Vector = answer.x[:-1]
    violations = problem.linear.violations(problem.matrix @ (problem.start + units * step))  # type: ignore[operator]
    if answer.fun > _CONTRADICTION and violations.max() > tolerance:
        guilty = np.unique(owners[np.abs(answer.ineqlin.marginals) > _CONTRADICTION])
        guilty = guilty[np.argsort(-violations[guilty], kind="stable")]
        names = [problem.linear.names[row] for row in guilty]
        message = _contradiction(names, violations[guilty[0]], _bounds_at_fault(problem, answer))
        raise Stop(Status.PROVEN_INFEASIBLE, message)
    return step


def _bounds_at_fault(problem: Problem, answer: Any) -> list[str]:
    sides = ((">=", problem.lower, answer.lower), ("<=", problem.upper, answer.upper))
    return [
        f"{problem.names[index]} {sign} {bounds[index]:.6g}"
        for sign, bounds, side in sides
        for index in np.flatnonzero(np.abs(side.marginals[:-1]) > _CONTRADICTION)
    ]


def _contradiction(names: list[str], violation: float, bounds: list[str]) -> str:
    worst, *others = map(repr, names)
    rivals = [abridged(others, _NAMED_PARTNERS)] if others else []
    if bounds:
        listed = abridged(bounds, _NAMED_PARTNERS)
        rivals.append(f"the bounds {listed} (a constraint on one Var counts as a bound)")
    return (
        f"Proven infeasible, with no evaluation: the linear constraint {worst} contradicts "
        f"{' within '.join(rivals) or 'the bounds'}. "
        f"The best compromise violates it by {violation:.3g}. Relax one of them."
    )


def relative_interior(rows: Rows) -> Interior:
    """A point off every side that can be left. The origin must satisfy `rows`."""
    pinned = rows.upper - rows.lower < _THINNEST
    equalities = rows.matrix[np.flatnonzero(pinned)]
    free = Rows(rows.matrix, *(np.where(pinned, np.nan, limit) for limit in rows[1:]))
    sides, limits, owners = _one_sided(free)
    size, points = rows.matrix.shape[1], []
    tight = np.ones(len(limits), bool)
    while tight.any():
        places = np.flatnonzero(tight)
        count = len(places)
        rooms = matrices.from_entries(1.0, places, np.arange(count), (len(limits), count), False)
        answer = _linprog(
            np.append(np.zeros(size), -np.ones(count)),
            A_ub=matrices.side_by_side([sides, rooms]),
            b_ub=limits,
            A_eq=matrices.padded(equalities, equalities.shape[0], size + count),
            b_eq=np.zeros(equalities.shape[0]),
            bounds=[(None, None)] * size + [(0, _AMPLE_ROOM)] * count,
        )
        left = tight & (limits - sides @ answer.x[:size] > _THINNEST)
        if not left.any():
            break
        points.append(answer.x[:size])
        tight &= ~left
    pinned[owners[tight]] = True
    return Interior(np.mean(points, axis=0) if points else np.zeros(size), pinned)


def _one_sided(rows: Rows) -> tuple[Matrix, Vector, matrices.Indices]:
    """Each finite limit as `side @ step <= limit`, and the row that it comes from."""
    above, below = np.flatnonzero(np.isfinite(rows.upper)), np.flatnonzero(np.isfinite(rows.lower))
    sides = matrices.stack([rows.matrix[above], -rows.matrix[below]])
    return sides, np.append(rows.upper[above], -rows.lower[below]), np.append(above, below)


def _linprog(costs: Vector, **constraints: Any) -> Any:
    from scipy.optimize import linprog

    solve: Any = linprog
    for options in (_TOLERANCES, {"presolve": False}):
        answer = solve(costs, options=options, **constraints)
        if answer.success:
            return answer
    raise Stop(
        Status.ERROR,
        f"The linear constraints could not be analysed: {answer.message} "
        "Check the sizes of their coefficients.",
    )
