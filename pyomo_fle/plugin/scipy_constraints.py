"""SciPy's constraints as the rows of a Pyomo model."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from pyomo.core import quicksum
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pyomo_fle.core.outcome import Stop
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics import highs
from pyomo_fle.engine.numerics.qp import Rows
from pyomo_fle.model.callables import OfArray
from pyomo_fle.model.outputs import black_box

logger = logging.getLogger("pyomo_fle")

_DICT_LIMITS = {"eq": (0.0, 0.0), "ineq": (0.0, np.inf)}
_ROUNDING = 1e-9


def finite(limit: float) -> float | None:
    return None if np.isinf(limit) else float(limit)


def rows_of(constraints: Any, x: list[Any]) -> Iterator[tuple[tuple[int, int], Any]]:
    """Each row, keyed by the positions of its constraint and of itself within that."""
    if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        constraints = [] if constraints is None else [constraints]
    named = {f"constraints[{position}]": given for position, given in enumerate(constraints)}
    # All are checked before any is called.
    parts = {name: _parts(constraint, x, name) for name, constraint in named.items()}
    linear = [given for given in named.values() if isinstance(given, LinearConstraint)]
    allowed_start = cache(lambda: _nearest_allowed(x, linear))
    for position, (name, (bodies, limits)) in enumerate(parts.items()):
        if isinstance(bodies, OfArray):
            count = max(map(np.size, limits))
            if count == 1 and (start := allowed_start()) is not None:
                count = bodies.count_outputs(start)
            bodies = list(black_box(bodies, outputs=count, name=name)(*x)) if count else []
        lower, upper = (np.full(len(bodies), np.ravel(side), dtype=float) for side in limits)
        for row, (body, low, high) in enumerate(zip(bodies, lower, upper, strict=True)):
            if low == high:
                yield (position, row), (body, float(low))
            elif (low, high) != (-np.inf, np.inf):
                yield (position, row), (finite(low), body, finite(high))


def _parts(constraint: Any, x: list[Any], name: str) -> tuple[OfArray | list[Any], tuple[Any, Any]]:
    """The bodies, or the function that gives them, and their limits."""
    if isinstance(constraint, LinearConstraint):
        return _linear_bodies(constraint, x, name), (constraint.lb, constraint.ub)
    if isinstance(constraint, NonlinearConstraint):
        if np.any(constraint.keep_feasible):
            logger.warning(
                "%s asks for keep_feasible, which holds only for bounds and linear constraints. "
                "Let `fun` raise or return NaN where it cannot run.",
                name,
            )
        return OfArray(constraint.fun, ()), (constraint.lb, constraint.ub)
    if isinstance(constraint, Mapping) and (
        limits := _DICT_LIMITS.get(str(constraint.get("type")).lower())
    ):
        if not callable(constraint.get("fun")):
            raise ValueError(f"{name} needs a function under the key 'fun'.")
        return OfArray(constraint["fun"], tuple(constraint.get("args", ()))), limits
    raise ValueError(
        f"{name} must be a LinearConstraint, a NonlinearConstraint, or a dict whose 'type' is "
        f"'eq' or 'ineq', not {constraint!r}."
    )


def _matrix(constraint: Any) -> Any:
    return sparse.csr_array(constraint.A)


def _linear_bodies(constraint: LinearConstraint, x: list[Any], name: str) -> list[Any]:
    matrix = _matrix(constraint)
    if matrix.shape[1] != len(x):
        raise ValueError(f"{name} has {matrix.shape[1]} columns, but `x0` has {len(x)} entries.")
    return [
        # The first term keeps a row of zeros an expression, as Pyomo requires.
        quicksum(
            [0 * x[0]] * int(begin == end)
            + [float(matrix.data[k]) * x[matrix.indices[k]] for k in range(begin, end)]
        )
        for begin, end in zip(matrix.indptr, matrix.indptr[1:], strict=False)
    ]


def _nearest_allowed(x: list[Any], linear: Sequence[Any]) -> Vector | None:
    """Where a function may be called: within the domains and the linear rows, if any point is."""
    whole = np.array([variable.is_integer() for variable in x])
    start = np.array([variable.value for variable in x])
    if (start[whole] % 1 == 0).all() and all(
        (slack >= -_ROUNDING).all() for rows in linear for slack in rows.residual(start)
    ):
        return start
    start = np.where(whole, np.round(start), start)
    lower = np.array([-np.inf if variable.lb is None else variable.lb for variable in x])
    upper = np.array([np.inf if variable.ub is None else variable.ub for variable in x])
    matrix = sparse.vstack([sparse.csr_array((0, len(x))), *map(_matrix, linear)], format="csr")
    rows = Rows(
        sparse.csr_array(matrix),
        np.concatenate([[], *(each.lb for each in linear)]) - matrix @ start,
        np.concatenate([[], *(each.ub for each in linear)]) - matrix @ start,
    )
    try:
        with np.errstate(all="ignore"):
            step = highs.nearest(rows, (lower - start, upper - start), whole)
    except (highs.Undecided, Stop):
        # The solve meets the same obstacle, and reports it.
        return None
    if step is None:
        return None
    return np.asarray(np.clip(start + np.where(whole, np.round(step), step), lower, upper))
