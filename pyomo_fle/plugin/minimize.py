"""The engine for a plain function, in SciPy's terms."""

from __future__ import annotations

import inspect
import logging
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_fle.core.outcome import Status
from pyomo_fle.plugin.backends import FLE
from pyomo_fle.plugin.conditions import CONDITIONS
from pyomo_fle.plugin.solving import BestPoint, solve_model, warn_about

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

logger = logging.getLogger("pyomo_fle")

_SUCCESSES = (Status.CONVERGED, Status.TARGET_REACHED)
_STATUS_CODES = {
    "optimal": 0,
    "minFunctionValue": 1,
    "maxEvaluations": 2,
    "maxIterations": 3,
    "maxTimeLimit": 4,
    "userInterrupt": 5,
    "unbounded": 6,
    "infeasible": 7,
    "error": 8,
}
_SCIPY_NAMES = {"tol": "tolerance", "maxfev": "max_evaluations"}


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimise `fun(x, *args)` from `x0`. It also serves as SciPy's `method=`.

    `bounds`, `constraints` and `callback` take the forms of `scipy.optimize.minimize`. `disp`
    prints the log, and `options` are those of `SolverFactory('fle')`.
    """
    from pyomo_fle.plugin.scipy_model import model_of

    given = _translated(options)
    FLE.plan(given)  # Bad options are refused before a constraint is called to count its rows.
    model = model_of(fun, x0, args if isinstance(args, tuple) else (args,), bounds, constraints)
    start = {variable.name: variable.value for variable in model.x.values()}
    if callback is not None:
        given["callback"] = _adapted(callback, start)
    report = solve_model(model, FLE.plan(given), [sys.stdout] if disp else [])
    warn_about(report)
    outcome = report.outcome
    if outcome.exception is not None:
        raise outcome.exception
    condition = str(CONDITIONS[outcome.status].classic)
    found = {variable.name: value for variable, value in report.solution}
    statistics = report.statistics()
    objective = statistics.pop("objective")
    return _result(
        x=np.array(list({**start, **found}.values())),
        fun=np.nan if objective is None else objective,
        success=outcome.status in _SUCCESSES,
        status=_STATUS_CODES[condition],
        termination=condition,
        nfev=statistics.pop("evaluations"),
        nit=statistics.pop("iterations"),
        maxcv=statistics.pop("violation"),
        history=outcome.history,
        **statistics,
    )


def _result(**entries: Any) -> OptimizeResult:
    # Importing scipy.optimize is slow, and most users never call `minimize`.
    from scipy.optimize import OptimizeResult

    return OptimizeResult(**entries)


def _translated(options: dict[str, Any]) -> dict[str, Any]:
    for name in ("jac", "hess", "hessp"):
        if options.pop(name, None) is not None:
            logger.warning("pyomo_fle.minimize uses no derivatives, so `%s` is not called.", name)
    options = {**(options.pop("options", None) or {}), **options}
    return {_SCIPY_NAMES.get(name, name): value for name, value in options.items()}


def _adapted(callback: Callable[..., object], start: dict[str, float]) -> Callable[..., object]:
    """SciPy passes a result if the one parameter is named `intermediate_result`, else `x`."""
    if not callable(callback):
        raise ValueError(f"`callback` must be a function, not {callback!r}.")
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:
        wants_result = False

    def on_iteration(best: BestPoint) -> object:
        x = np.array(list({**start, **best.x}.values()))
        try:
            if wants_result:
                result = _result(x=x, fun=best.objective, nfev=best.evaluations)
                return callback(intermediate_result=result)
            return callback(x)
        except StopIteration:
            return True

    return on_iteration
