"""SciPy's statement of a problem as a Pyomo model, so that both take the same way through."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import ConcreteModel, Constraint, Objective, Var, quicksum
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

from pyomo_fle.core.program import Vector
from pyomo_fle.model.callables import OfArray
from pyomo_fle.model.outputs import black_box

_DICT_LIMITS = {"eq": (0.0, 0.0), "ineq": (0.0, np.inf)}


def model_of(
    fun: Callable[..., Any], x0: ArrayLike, extra: tuple[Any, ...], bounds: Any, constraints: Any
) -> Any:
    if not callable(fun):
        raise ValueError(f"`fun` must be a function of an array, not {fun!r}.")
    start = np.atleast_1d(np.asarray(x0, dtype=float))
    if start.ndim != 1 or not start.size or not np.isfinite(start).all():
        raise ValueError(f"`x0` must be a one-dimensional array of finite numbers, not {x0!r}.")
    lower, upper = _limits(bounds, len(start))
    start = np.clip(start, lower, upper)
    model = ConcreteModel("minimize")
    model.x = Var(range(len(start)))
    for variable, value, low, high in zip(model.x.values(), start, lower, upper, strict=True):
        variable.bounds = _finite(low), _finite(high)
        variable.set_value(float(value), skip_validation=True)
    x = list(model.x.values())
    model.objective = Objective(expr=black_box(OfArray(fun, extra), outputs=1, name="fun")(*x)[0])
    rows = dict(_rows(constraints, x, start))
    model.constraints = Constraint(list(rows), rule=lambda _, *key: rows[key])
    return model


def _finite(limit: float) -> float | None:
    return None if np.isinf(limit) else float(limit)


def _limits(bounds: Any, size: int) -> tuple[Vector, Vector]:
    try:
        if bounds is None:
            bounds = Bounds(-np.inf, np.inf)
        elif not isinstance(bounds, Bounds):
            pairs = list(bounds)
            bounds = Bounds(
                [-np.inf if low is None else low for low, _ in pairs],
                [np.inf if high is None else high for _, high in pairs],
            )
        lower, upper = (np.full(size, side, dtype=float) for side in (bounds.lb, bounds.ub))
        if (lower < np.inf).all() and (upper > -np.inf).all():
            return lower, upper
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"`bounds` must be a scipy.optimize.Bounds or {size} pairs (low, high), one for each "
        "entry of `x0`, with None for no bound."
    )


def _rows(constraints: Any, x: list[Any], start: Vector) -> Iterator[tuple[tuple[int, int], Any]]:
    """Each row, keyed by the positions of its constraint and of itself within that."""
    if not isinstance(constraints, list | tuple):
        constraints = [] if constraints is None else [constraints]
    for position, constraint in enumerate(constraints):
        name = f"constraints[{position}]"
        if isinstance(constraint, LinearConstraint):
            bodies, limits = _linear_bodies(constraint, x, name), (constraint.lb, constraint.ub)
        else:
            function, limits = _nonlinear_parts(constraint, name)
            count = max(np.size(limits[0]), np.size(limits[1]))
            count = count if count > 1 else function.count_outputs(start)
            bodies = list(black_box(function, outputs=count, name=name)(*x))
        lower, upper = (np.full(len(bodies), side, dtype=float) for side in limits)
        for row, (body, low, high) in enumerate(zip(bodies, lower, upper, strict=True)):
            if low == high:
                yield (position, row), (body, float(low))
            elif (low, high) != (-np.inf, np.inf):
                yield (position, row), (_finite(low), body, _finite(high))


def _linear_bodies(constraint: LinearConstraint, x: list[Any], name: str) -> list[Any]:
    coefficients: Any = constraint.A
    matrix = csr_array(coefficients)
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


def _nonlinear_parts(constraint: Any, name: str) -> tuple[OfArray, tuple[Any, Any]]:
    if isinstance(constraint, NonlinearConstraint):
        if np.any(constraint.keep_feasible):
            raise ValueError(
                f"{name} asks for keep_feasible, which holds only for bounds and linear "
                "constraints. Remove it, and let `fun` raise or return NaN where it cannot run."
            )
        return OfArray(constraint.fun, ()), (constraint.lb, constraint.ub)
    if isinstance(constraint, Mapping) and constraint.get("type") in _DICT_LIMITS:
        if not callable(constraint.get("fun")):
            raise ValueError(f"{name} needs a function under the key 'fun'.")
        function = OfArray(constraint["fun"], tuple(constraint.get("args", ())))
        return function, _DICT_LIMITS[constraint["type"]]
    raise ValueError(
        f"{name} must be a LinearConstraint, a NonlinearConstraint, or a dict whose 'type' is "
        f"'eq' or 'ineq', not {constraint!r}."
    )
