"""The engine for a plain function, in SciPy's terms."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_fle.core.outcome import Status
from pyomo_fle.core.program import Vector
from pyomo_fle.plugin.backends import FLE
from pyomo_fle.plugin.conditions import CONDITIONS
from pyomo_fle.plugin.points import by_name
from pyomo_fle.plugin.report import Report
from pyomo_fle.plugin.scipy_options import translated
from pyomo_fle.plugin.solving import BestPoint, solve_model, warn_about

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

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


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    disp: bool = False,
    x_scale: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise `fun(x, *args)` from `x0`. It also serves as SciPy's `method=`.

    `bounds`, `constraints` and `callback` take the forms of `scipy.optimize.minimize`. `disp`
    prints the log, `x_scale` is each variable's typical size, and `integrality` is 1 for each
    integer. The `options` are those of `SolverFactory('fle')` and of SLSQP.
    """
    from pyomo_fle.engine.numerics import highs
    from pyomo_fle.plugin.scipy_model import model_of

    options = {**(options.pop("options", None) or {}), **options}
    verbosity = options.pop("iprint", 1)
    streams = [sys.stdout] if options.pop("disp", disp) and verbosity > 0 else []
    x_scale = options.pop("x_scale", x_scale)
    integrality = options.pop("integrality", integrality)
    if options.get("jac") is True and callable(fun):
        fun = _without_gradient(fun)
    start: dict[str, float] = {}
    if callback is not None:
        options["callback"] = _adapted(callback, start)
    # Bad options are refused before a constraint is called to count its rows.
    plan = FLE.plan(translated(options))
    extra = args if isinstance(args, tuple) else (args,)
    with highs.time_limit(plan.options.time_limit):
        model = model_of(fun, x0, extra, bounds, constraints, x_scale, integrality)
    start.update(by_name([(variable, variable.value) for variable in model.x.values()]))
    report = solve_model(model, plan, streams)
    warn_about(report)
    if report.outcome.exception is not None:
        raise report.outcome.exception
    return _result_of(report, start)


def _without_gradient(fun: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(fun, updated=())  # A journal knows a function by its name.
    def value(*arguments: Any) -> Any:
        return fun(*arguments)[0]

    return value


def _result_of(report: Report, start: Mapping[str, float]) -> OptimizeResult:
    outcome = report.outcome
    condition = str(CONDITIONS[outcome.status].classic)
    statistics = report.statistics()
    objective = statistics.pop("objective")
    minima = [
        _result(x=_array(start, found.x), fun=found.objective, objective=found.objective)
        for found in report.minima
    ]
    return _result(
        x=_array(start, by_name(report.solution)),
        fun=np.nan if objective is None else objective,
        success=outcome.status in _SUCCESSES,
        status=_STATUS_CODES[condition],
        termination=condition,
        nfev=statistics.pop("evaluations"),
        nit=statistics.pop("iterations"),
        maxcv=statistics.pop("violation"),
        njev=0,
        **statistics,
        # SciPy cannot print a result that holds an empty dict.
        **{**report.findings(), "minima": minima, "outputs": report.outputs or None},
    )


def _array(start: Mapping[str, float], found: Mapping[str, float]) -> Vector:
    return np.array([found.get(name, value) for name, value in start.items()], dtype=float)


def _result(**entries: Any) -> OptimizeResult:
    # Importing scipy.optimize is slow, and most users never call `minimize`.
    from scipy.optimize import OptimizeResult

    return OptimizeResult(**entries)


def _adapted(callback: Callable[..., object], start: dict[str, float]) -> Callable[..., object]:
    """SciPy passes a result if the one parameter is named `intermediate_result`, else `x`."""
    if not callable(callback):
        raise ValueError(f"`callback` must be a function, not {callback!r}.")
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:
        wants_result = False

    def on_iteration(best: BestPoint) -> bool:
        x = _array(start, best.x)
        try:
            if wants_result:
                result = _result(x=x, fun=best.objective, nfev=best.evaluations)
                answer = callback(intermediate_result=result)
            else:
                answer = callback(x)
        except StopIteration:
            return True
        # SciPy ignores what a callback returns, so many happen to return a count or an array.
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return on_iteration
