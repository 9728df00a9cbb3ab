"""The other solvers. All but SLSQP get a final step so short that they do not stop early."""

import math
import signal
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from suite.case import Function, Vector
from suite.trial import Task

_FINAL_RADIUS = 1e-10
_NOMAD_INTERRUPTED = -5


def cobyqa(task: Task) -> tuple[Vector, str]:
    options = {"maxfev": task.budget, "maxiter": 100 * task.budget}
    options |= {"final_tr_radius": _FINAL_RADIUS}
    return _scipy(task, _worst_for_failures(task.objective), "COBYQA", options)


def nelder_mead(task: Task) -> tuple[Vector, str]:
    def objective(x: Vector) -> float:
        value = task.objective(x)
        return math.inf if math.isnan(value) else value

    options = {"maxfev": task.budget, "adaptive": True, "xatol": _FINAL_RADIUS, "fatol": 0.0}
    return _scipy(task, objective, "Nelder-Mead", options)


def slsqp(task: Task) -> tuple[Vector, str]:
    """With SciPy's forward differences and its default tolerance, as most people run it."""
    return _scipy(task, _worst_for_failures(task.objective), "SLSQP", {"maxiter": task.budget})


def pybobyqa(task: Task) -> tuple[Vector, str]:
    """Told which cases are noisy, it uses more points there and restarts."""
    np.random.seed(task.seed)  # noqa: NPY002 - it draws from the global generator
    objective = _worst_for_failures(task.objective)
    best = last = _run_pybobyqa(task, objective, task.start, task.budget)
    left = task.budget - last.nf
    # It gives up when its interpolation system turns singular. A user would start it again.
    while last.flag == last.EXIT_LINALG_ERROR and left > 0:
        last = _run_pybobyqa(task, objective, best.x, left)
        best, left = min(best, last, key=lambda result: result.f), left - last.nf
    return best.x, last.msg


def _run_pybobyqa(task: Task, objective: Function, start: Vector, budget: int) -> Any:
    import pybobyqa

    default_radius = 0.1 * max(np.abs(start).max(), 1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pybobyqa.solve(
            objective,
            start,
            bounds=(np.maximum(task.lower, -1e20), np.minimum(task.upper, 1e20)),
            rhobeg=min(default_radius, 0.49 * (task.upper - task.lower).min()),
            rhoend=_FINAL_RADIUS,
            maxfun=budget,
            objfun_has_noise=task.noisy,
            do_logging=False,
        )


def nomad(task: Task) -> tuple[Vector, str]:
    limits = (task.lower, task.upper, task.budget, task.seed)
    return run_nomad(lambda x: [task.objective(x)], task.start, *limits, ["BB_OUTPUT_TYPE OBJ"])


def run_nomad(
    outputs: Callable[[Vector], list[float]],
    start: Vector,
    lower: Vector,
    upper: Vector,
    budget: int,
    seed: int,
    types: list[str],
) -> tuple[Vector, str]:
    import PyNomad

    def black_box(point: Any) -> int:
        values = outputs(np.array([point.get_coord(i) for i in range(point.size())]))
        if math.isnan(values[0]):
            return 0
        point.setBBO(" ".join(repr(float(value)) for value in values).encode())
        return 1

    parameters = [
        *types,
        f"MAX_BB_EVAL {budget}",
        f"SEED {seed}",
        "DISPLAY_DEGREE 0",
        *_nomad_bound("LOWER_BOUND", lower),
        *_nomad_bound("UPPER_BOUND", upper),
    ]
    # NOMAD takes over Ctrl-C, and would pass off a run cut short as a finished one.
    handler = signal.getsignal(signal.SIGINT)
    result = PyNomad.optimize(black_box, start.tolist(), [], [], parameters)
    signal.signal(signal.SIGINT, handler)
    if result["run_flag"] == _NOMAD_INTERRUPTED:
        raise KeyboardInterrupt
    return np.array(result["x_single_best"]), result["stop_reason"]


def _nomad_bound(keyword: str, limits: Vector) -> list[str]:
    entries = " ".join(repr(limit) if math.isfinite(limit) else "-" for limit in limits.tolist())
    return [f"{keyword} ( {entries} )"] if np.isfinite(limits).any() else []


def _scipy(
    task: Task, objective: Function, method: str, options: dict[str, Any]
) -> tuple[Vector, str]:
    bounds = Bounds(task.lower, task.upper) if np.isfinite([task.lower, task.upper]).any() else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = minimize(objective, task.start, method=method, bounds=bounds, options=options)
    return result.x, result.message


def _worst_for_failures(objective: Function) -> Function:
    """NaN or a huge number would wreck an interpolation model: give the worst recent value."""
    recent: list[float] = []

    def patched(x: Vector) -> float:
        value = objective(x)
        if math.isnan(value):
            return max(recent[-(2 * len(x) + 1) :], default=math.inf)
        recent.append(value)
        return value

    return patched
