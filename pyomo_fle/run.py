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
    status, message, exception = _drive(driver, evaluator)
    if evaluator.best is None and status in _LIMITS:
        message = f"No point could be evaluated. {message}"
    return Outcome(
        status,
        message,
        evaluator.best,
        evaluator.history,
        evaluations=len(evaluator.history),
        failures=evaluator.failures,
        replayed=evaluator.replayed,
        iterations=evaluator.iterations,
        noise=evaluator.noise,
        wall_time=evaluator.elapsed,
        evaluation_time=evaluator.evaluation_time,
        exception=exception,
    )


def _drive(driver: Driver, evaluator: Evaluator) -> tuple[Status, str, BaseException | None]:
    nested, token = inside_solve.get(), inside_solve.set(True)
    try:
        # Huge values may overflow in a driver, which treats the result as a failed step.
        with np.errstate(all="ignore"), closing(evaluator):
            driver(evaluator.open(), evaluator)
        raise AssertionError("the driver returned without a verdict")
    except Stop as stop:
        return stop.status, stop.message, None
    except KeyboardInterrupt as interrupt:
        # Inside another solve's black box, returning would pass off a half-done value as whole.
        return Status.INTERRUPTED, "Interrupted by Ctrl-C.", interrupt if nested else None
    except BaseException as error:
        return Status.ERROR, f"{type(error).__name__}: {error}", error
    finally:
        inside_solve.reset(token)
