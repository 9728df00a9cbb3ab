"""One run: a driver and an evaluator meet, and whatever ends it becomes an Outcome."""

from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np

from pyomo_fle.core.gateway import Gateway, Iteration, Sample
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.outcome import Outcome, Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.runs import Runs
from pyomo_fle.evaluation import legs
from pyomo_fle.evaluation.evaluator import Evaluator
from pyomo_fle.evaluation.journal.trail import PathLeft
from pyomo_fle.evaluation.nesting import inside_solve
from pyomo_fle.evaluation.threads import solver_threads
from pyomo_fle.fitting.finish import fit_at_the_end, measure_for_fit
from pyomo_fle.tables.reader import read_runs

Driver = Callable[[Problem, Gateway], None]
"""Searches until something raises `Stop`."""

Listener = Callable[[Iteration, Evaluator], None]
"""Hears of each iteration. It may raise `Stop`."""

_LIMITS = (Status.BUDGET_SPENT, Status.OUT_OF_TIME, Status.ITERATION_LIMIT, Status.INTERRUPTED)


def run(
    problem: Problem,
    driver: Driver,
    options: RunOptions,
    listener: Listener | None = None,
    notes: list[str] | None = None,
) -> Outcome:
    """`notes` gains what the log should tell, as the run goes on."""

    def observe(iteration: Iteration) -> None:
        if listener is not None:
            listener(iteration, evaluator)

    evaluator = Evaluator(problem, options, observe, _runs_of(problem, options))
    evaluator.notes = [] if notes is None else notes
    stop, exception = _drive(driver, evaluator, options)
    status, message = stop.status, stop.message
    # The search is over, so what the user's tolerance allows is the best that can be had.
    evaluator.ranking.relax()
    evaluator.end_progress(status)
    if evaluator.best is None and exception is None:
        message = _without_a_point(stop, evaluator.first_failure)
    elif place := evaluator.rows.place_of_unconfirmed(evaluator.best):
        message += (
            f" The best point is only a row of the table in `runs` ({place}), which the simulator "
            "has not confirmed."
        )
    return Outcome(
        status,
        message,
        evaluator.best,
        evaluator.history,
        feasible=evaluator.best is not None and evaluator.ranking.is_feasible(evaluator.best),
        evaluations=len(evaluator.history),
        failures=evaluator.failures,
        replayed=evaluator.replayed,
        earlier_runs=evaluator.rows.summary,
        iterations=evaluator.iterations,
        noise=evaluator.noise,
        wall_time=evaluator.elapsed,
        evaluation_time=evaluator.evaluation_time,
        slopes=stop.slopes,
        minima=stop.minima,
        front=evaluator.front,
        fit=None if exception else fit_at_the_end(problem, evaluator, stop),
        exception=exception,
    )


def table_of(problem: Problem, options: RunOptions) -> tuple[Sequence[Sample], Sequence[Vector]]:
    """What a driver would find in the gateway's `table` and `running`, with nothing evaluated."""
    evaluator = Evaluator(problem, options, lambda _: None, _runs_of(problem, options))
    with np.errstate(all="ignore"):
        evaluator.rows.take_up()
    return evaluator.table, evaluator.running


def _runs_of(problem: Problem, options: RunOptions) -> Runs | None:
    if options.runs is None:
        return None
    return read_runs(options.runs, problem, options.feasibility_tolerance)


def _without_a_point(stop: Stop, reason: str | None) -> str:
    parts = ["No point could be evaluated."] if stop.status in _LIMITS else []
    parts.append(stop.message)
    if reason is not None:
        parts.append(f"The start failed: {reason.rstrip().removesuffix('.')}.")
    return " ".join(parts)


def _drive(
    driver: Driver, evaluator: Evaluator, options: RunOptions
) -> tuple[Stop, BaseException | None]:
    nested, token = inside_solve.get(), inside_solve.set(True)
    try:
        # Huge values may overflow in a driver, which treats the result as a failed step.
        with np.errstate(all="ignore"), closing(evaluator):
            evaluator.open()
            while legs.turns_at(evaluator, stop := _leg(driver, evaluator, options)):
                pass
        return stop, None
    except KeyboardInterrupt as interrupt:
        # Inside another solve's black box, returning would pass off a half-done value as whole.
        return Stop(Status.INTERRUPTED, "Interrupted by Ctrl-C."), interrupt if nested else None
    except BaseException as error:
        return Stop(Status.ERROR, f"{type(error).__name__}: {error}"), error
    finally:
        inside_solve.reset(token)


def _leg(driver: Driver, evaluator: Evaluator, options: RunOptions) -> Stop:
    with solver_threads():
        verdict = _verdict(driver, evaluator)
        try:
            # A fit's further runs belong to the leg, so that a replay finds them on its path.
            measure_for_fit(evaluator, verdict, options)
        except PathLeft as left:
            return left
        except Stop:
            pass  # A limit ends only these runs, and the verdict stands.
    return verdict


def _verdict(driver: Driver, evaluator: Evaluator) -> Stop:
    problem = None
    while True:
        try:
            driver(problem or legs.begin(evaluator), evaluator)
        except Stop as stop:
            settled = legs.settle(evaluator, stop)
        else:
            raise AssertionError("the driver returned without a verdict")
        if isinstance(settled, Stop):
            return settled
        problem = settled
