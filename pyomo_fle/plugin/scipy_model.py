"""SciPy's statement of a problem as a Pyomo model, so that both take the same way through."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import ConcreteModel, Constraint, Integers, Objective, Suffix, Var
from scipy.optimize import Bounds

from pyomo_fle.core.program import Vector
from pyomo_fle.model.callables import OfArray
from pyomo_fle.model.outputs import black_box
from pyomo_fle.plugin.scipy_constraints import finite, rows_of


def model_of(
    fun: Callable[..., Any],
    x0: ArrayLike,
    extra: tuple[Any, ...],
    bounds: Any,
    constraints: Any,
    x_scale: ArrayLike | None,
    integrality: ArrayLike | None,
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
        variable.bounds = finite(low), finite(high)
        variable.set_value(float(value), skip_validation=True)
    x = list(model.x.values())
    if integrality is not None:
        for index in np.flatnonzero(_integrality(integrality, len(x))):
            x[index].domain = Integers
    if x_scale is not None:
        model.scaling_factor = Suffix(direction=Suffix.EXPORT)
        model.scaling_factor.update(zip(x, (1 / _sizes(x_scale, len(x))).tolist(), strict=True))
    model.objective = Objective(expr=black_box(OfArray(fun, extra), outputs=1, name="fun")(*x)[0])
    rows = dict(rows_of(constraints, x))
    model.constraints = Constraint(list(rows), rule=lambda _, *key: rows[key])
    return model


def _integrality(given: ArrayLike, size: int) -> Vector:
    flags = _for_each_variable(given, size)
    if not np.isin(flags, (0, 1)).all():
        raise ValueError(
            f"`integrality` must be 1 or True for each integer, and 0 or False for each other of "
            f"the {size} entries of `x0`, not {given!r}."
        )
    return flags


def _sizes(given: ArrayLike, size: int) -> Vector:
    sizes = _for_each_variable(given, size)
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(
            f"`x_scale` must be a positive typical size, or one for each of the {size} entries of "
            f"`x0`, not {given!r}."
        )
    return sizes


def _for_each_variable(given: ArrayLike, size: int) -> Vector:
    """NaN if it is neither one number nor `size` of them."""
    try:
        return np.full(size, np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        return np.full(size, np.nan)


def _limits(bounds: Any, size: int) -> tuple[Vector, Vector]:
    try:
        if not isinstance(bounds, Bounds):
            pairs = [(None, None)] if bounds is None else list(bounds)
            bounds = Bounds(
                [-np.inf if low is None else np.asarray(low).item() for low, _ in pairs],
                [np.inf if high is None else np.asarray(high).item() for _, high in pairs],
            )
        lower, upper = (np.full(size, side, dtype=float) for side in (bounds.lb, bounds.ub))
        # As for SLSQP, NaN means no bound.
        lower, upper = np.fmax(lower, -np.inf), np.fmin(upper, np.inf)
        if (lower < np.inf).all() and (upper > -np.inf).all():
            return lower, upper
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"`bounds` must be a scipy.optimize.Bounds or {size} pairs (low, high), one for each "
        "entry of `x0`, with None for no bound."
    )
