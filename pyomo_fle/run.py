"""One run: a driver and an evaluator meet, and whatever ends it becomes an Outcome."""

import time
from collections.abc import Callable

import numpy as np

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.outcome import Outcome, Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.evaluation.evaluator import Evaluator

Driver = Callable[[Problem, Gateway], None]
"""Searches until something raises `Stop`."""


def run(problem: Problem, driver: Driver, options: RunOptions) -> Outcome:
    evaluator = Evaluator(problem, options, lambda iteration: None)
    exception = None
    try:
        # Huge values may overflow in a driver, which treats the result as a failed step.
        with np.errstate(all="ignore"):
            driver(problem, evaluator)
        raise AssertionError("the driver returned without a verdict")
    except Stop as stop:
        status, message = stop.status, stop.message
    except KeyboardInterrupt:
        status, message = Status.INTERRUPTED, "Interrupted by Ctrl-C."
    except Exception as error:
        status, message, exception = Status.ERROR, f"{type(error).__name__}: {error}", error
    return Outcome(
        status,
        message,
        evaluator.best,
        evaluator.history,
        evaluations=len(evaluator.history),
        failures=evaluator.failures,
        iterations=evaluator.iterations,
        noise=evaluator.noise,
        wall_time=time.perf_counter() - evaluator.started,
        evaluation_time=evaluator.evaluation_time,
        exception=exception,
    )
