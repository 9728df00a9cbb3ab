"""One run: a driver and an evaluator meet, and whatever ends it becomes an Outcome."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from pyomo_fle.core.gateway import Gateway, Iteration
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.outcome import Outcome, Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.evaluation.evaluator import Evaluator
from pyomo_fle.evaluation.nesting import inside_solve
from pyomo_fle.evaluation.threads import solver_threads

Driver = Callable[[Problem, Gateway], None]
"""Searches until something raises `Stop`."""

Listener = Callable[[Iteration, Evaluator], None]
"""Hears of each iteration. It may raise `Stop`."""

_LIMITS = (Status.BUDGET_SPENT, Status.OUT_OF_TIME, Status.ITERATION_LIMIT, Status.INTERRUPTED)


def run(
    problem: Problem, driver: Driver, options: RunOptions, listener: Listener | None = None
) -> Outcome:
    def observe(iteration: Iteration) -> None:
        if listener is not None:
            listener(iteration, evaluator)

    evaluator = Evaluator(problem, options, observe)
    stop, exception = _drive(driver, evaluator)
    status, message = stop.status, stop.message
    # The search is over, so what the user's tolerance allows is the best that can be had.
    evaluator.ranking.relax()
    evaluator.end_progress(status)
    if evaluator.best is None and exception is None:
        message = _without_a_point(stop, evaluator.first_failure)
    return Outcome(
        status,
        message,
        evaluator.best,
        evaluator.history,
        feasible=evaluator.best is not None and evaluator.ranking.is_feasible(evaluator.best),
        evaluations=len(evaluator.history),
        failures=evaluator.failures,
        replayed=evaluator.replayed,
        iterations=evaluator.iterations,
        noise=evaluator.noise,
        wall_time=evaluator.elapsed,
        evaluation_time=evaluator.evaluation_time,
        slopes=stop.slopes,
        minima=stop.minima,
        front=evaluator.front,
        exception=exception,
    )


def _without_a_point(stop: Stop, reason: str | None) -> str:
    parts = ["No point could be evaluated."] if stop.status in _LIMITS else []
    parts.append(stop.message)
    if reason is not None:
        parts.append(f"The start failed: {reason.rstrip().removesuffix('.')}.")
    return " ".join(parts)


def _drive(driver: Driver, evaluator: Evaluator) -> tuple[Stop, BaseException | None]:
    nested, token = inside_solve.get(), inside_solve.set(True)
    try:
        # Huge values may overflow in a driver, which treats the result as a failed step.
        with np.errstate(all="ignore"), closing(evaluator):
            evaluator.open()
            while evaluator.turns_at(stop := _leg(driver, evaluator)):
                pass
        return stop, None
    except KeyboardInterrupt as interrupt:
        # Inside another solve's black box, returning would pass off a half-done value as whole.
        return Stop(Status.INTERRUPTED, "Interrupted by Ctrl-C."), interrupt if nested else None
    except BaseException as error:
        return Stop(Status.ERROR, f"{type(error).__name__}: {error}"), error
    finally:
        inside_solve.reset(token)


def _leg(driver: Driver, evaluator: Evaluator) -> Stop:
    """One start of the driver. A resumed run needs another if it leaves the recorded path."""
    try:
        with solver_threads():
            driver(evaluator.begin(), evaluator)
    except Stop as stop:
        return stop
    raise AssertionError("the driver returned without a verdict")
