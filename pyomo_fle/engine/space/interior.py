"""The linear programs that find a point inside the linear constraints, or a contradiction."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.wording import abridged
from pyomo_fle.engine.numerics import highs, matrices
from pyomo_fle.engine.numerics.matrices import Mask
from pyomo_fle.engine.numerics.qp import Rows

# In units of the variables. A side that cannot be left by the first is an equality in disguise.
_THINNEST = 1e-7
_AMPLE_ROOM = 0.1
_CONTRADICTION = 1e-9
_NAMED_PARTNERS = 4
# In units. The search for an interior point ignores sides beyond this, lest it end on one.
_FAR = 1e6


class Interior(NamedTuple):
    point: Vector
    pinned: Mask
    """The rows that have the same value at every feasible point."""


def least_violated(problem: Problem, units: Vector, rows: Rows, tolerance: float) -> Vector:
    """The shortest step from the start that violates `rows` least. Raises if they cannot hold.

    Steps are in `units`, and `rows` are the linear constraints on them, with unit length.
    """
    if (rows.lower <= _CONTRADICTION).all() and (rows.upper >= -_CONTRADICTION).all():
        return np.zeros(problem.size)
    bounds = (problem.lower - problem.start) / units, (problem.upper - problem.start) / units
    with suppress(highs.Undecided):
        if (near := highs.nearest(rows, bounds)) is not None:
            return near
    sides, limits, owners, _ = highs.one_sided(rows)
    worst_column = sparse.csr_array(-np.ones((len(limits), 1)))
    answer, weights = _solved(
        np.append(np.zeros(problem.size), 1.0),
        Rows(matrices.side_by_side([sides, worst_column]), np.full(len(limits), -np.inf), limits),
        (np.append(bounds[0], 0.0), np.append(bounds[1], np.inf)),
    )
    step, worst = answer[:-1], answer[-1] + _CONTRADICTION
    with suppress(highs.Undecided):
        near = highs.nearest(Rows(rows.matrix, rows.lower - worst, rows.upper + worst), bounds)
        step = step if near is None else near
    violations = problem.linear.violations(problem.matrix @ (problem.start + units * step))  # type: ignore[operator]
    if answer[-1] <= _CONTRADICTION or violations.max() <= tolerance:
        return step
    # Farkas: this sum of the rows cannot hold anywhere within the bounds.
    weights = np.where(weights > _CONTRADICTION * weights.max(), weights, 0.0)
    slopes = weights @ sides
    slopes[np.abs(slopes) <= _CONTRADICTION * (weights @ abs(sides))] = 0.0
    if slopes @ np.select([slopes > 0, slopes < 0], bounds) <= weights @ limits:
        raise _not_analysed("they seem to contradict each other, but that could not be confirmed.")
    guilty = np.unique(owners[weights > 0])
    guilty = guilty[np.argsort(-violations[guilty], kind="stable")]
    names = [problem.linear.names[row] for row in guilty]
    message = _contradiction(names, violations[guilty[0]], _bounds_at_fault(problem, slopes))
    raise Stop(Status.PROVEN_INFEASIBLE, message)


def _bounds_at_fault(problem: Problem, slopes: Vector) -> list[str]:
    sides = ((">=", problem.lower, slopes > 0), ("<=", problem.upper, slopes < 0))
    return [
        f"{problem.names[index]} {sign} {bounds[index]:.6g}"
        for sign, bounds, at_fault in sides
        for index in np.flatnonzero(at_fault)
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
    """A near point off every side that can be left. The origin must satisfy `rows`."""
    pinned = rows.upper - rows.lower < _THINNEST
    equalities = rows.matrix[np.flatnonzero(pinned)]
    near = (np.where(pinned | (np.abs(limit) > _FAR), np.nan, limit) for limit in rows[1:])
    sides, limits, owners, _ = highs.one_sided(Rows(rows.matrix, *near))
    size, points, level = rows.matrix.shape[1], [], np.zeros(equalities.shape[0])
    tight = np.ones(len(limits), bool)
    while tight.any():
        places = np.flatnonzero(tight)
        count = len(places)
        rooms = matrices.from_entries(1.0, places, np.arange(count), (len(limits), count), False)
        blocks = [
            matrices.side_by_side([sides, rooms]),
            matrices.padded(equalities, len(level), size + count),
        ]
        step = _solved(
            np.repeat([0.0, -1.0], [size, count]),
            Rows(
                matrices.stack(blocks),
                np.append(np.full(len(limits), -np.inf), level),
                np.append(limits, level),
            ),
            (
                np.repeat([-np.inf, 0], [size, count]),
                np.repeat([np.inf, _AMPLE_ROOM], [size, count]),
            ),
        ).x[:size]
        left = tight & (limits - sides @ step > _THINNEST)
        if not left.any():
            break
        points.append(step / max(float(np.linalg.norm(step)) / _FAR, 1.0))
        tight &= ~left
    pinned[owners[tight]] = True
    return Interior(np.mean(points, axis=0) if points else np.zeros(size), pinned)


def _solved(costs: Vector, rows: Rows, bounds: tuple[Vector, Vector]) -> highs.Solution:
    """A program that is known to have a solution."""
    try:
        solution = highs.minimise(costs, rows, bounds)
    except highs.Undecided as doubt:
        raise _not_analysed(str(doubt)) from None
    if solution is None:
        raise _not_analysed("rounding hides whether they can hold.")
    return solution


def _not_analysed(reason: str) -> Stop:
    return Stop(
        Status.ERROR,
        f"The linear constraints could not be analysed: {reason} "
        "Check the sizes of their coefficients.",
    )
