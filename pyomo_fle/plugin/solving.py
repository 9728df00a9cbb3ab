"""One solve of one model, whichever interface asked for it."""

from __future__ import annotations

import logging
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TextIO

from pyomo_fle.core.gateway import Iteration, Sample
from pyomo_fle.core.history import History
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.outcome import Outcome, Status, Stop
from pyomo_fle.model.names import UniqueNames
from pyomo_fle.plugin.backends import Plan
from pyomo_fle.plugin.caveats import with_caveats
from pyomo_fle.plugin.duals import sensitivity_of
from pyomo_fle.plugin.front import Front, described, front_of, objectives_at
from pyomo_fle.plugin.log import IterationLog
from pyomo_fle.plugin.points import Minimum, by_name
from pyomo_fle.plugin.report import Report

# The reader and the evaluator are imported at the first solve, to keep `import pyomo_fle` quick.
if TYPE_CHECKING:
    from pyomo_fle.evaluation.evaluator import Evaluator
    from pyomo_fle.model.compiler import CompiledModel
    from pyomo_fle.run import Driver

logger = logging.getLogger("pyomo_fle")


@dataclass(frozen=True)
class BestPoint:
    """What a callback sees."""

    x: dict[str, float]
    objective: float
    violation: float
    evaluations: int
    failures: int
    objectives: dict[str, float] = field(default_factory=dict)
    """All of them, if the model has several. The point is then the balanced one of the `front`."""
    front: Front = field(default_factory=Front)


def solve_model(model: Any, plan: Plan, streams: Sequence[TextIO] = ()) -> Report:
    """Leaves the model untouched. The caller loads the solution, then raises any exception."""
    from pyomo_fle.model.compiler import compile_model

    log, options = IterationLog(streams), plan.options
    if sys.stdout in streams:
        # The bar and the log would write over each other.
        options = replace(options, progress=False)
    try:
        compiled = compile_model(model, options.feasibility_tolerance)
    except Stop as stop:
        report = Report(Outcome(stop.status, stop.message, None, History(())))
    else:
        plan.admit(compiled.problem)
        log.begin(plan.title, compiled.problem, options)
        report = _search(compiled, plan.driver, options, log)
    log.end(report)
    return report


def _search(
    compiled: CompiledModel, driver: Driver, options: RunOptions, log: IterationLog
) -> Report:
    from pyomo_fle.run import run

    # Vars of different models can share a name, and the history goes by names.
    problem = replace(
        compiled.problem, names=tuple(map(UniqueNames().take, compiled.problem.names))
    )

    def listener(iteration: Iteration, evaluator: Evaluator) -> None:
        best = evaluator.best
        if best is None:
            return
        log.row(iteration, best, len(evaluator.history), evaluator.noise, len(evaluator.front))
        if options.callback and options.callback(_best_point(compiled, best, evaluator)):
            raise Stop(Status.STOPPED_BY_CALLBACK, "The callback stopped the run.")

    notes: list[str] = []
    log.follow(notes)
    outcome = run(problem, driver, options, listener, notes)
    front = front_of(problem, outcome.front, outcome.best, compiled.solution)
    if front:
        outcome = replace(outcome, message=f"{outcome.message} {described(front)}")
    outcome = with_caveats(outcome, problem)
    if outcome.best is None:
        return Report(outcome, problem, front=front)
    is_minimum = outcome.status is Status.CONVERGED and not problem.further_objectives
    found = outcome.minima or ([outcome.best] if is_minimum else [])
    minima = [Minimum(problem.sign * one.objective, compiled.solution(one)) for one in found]
    solution, sensitivity = compiled.solution(outcome.best), sensitivity_of(compiled, outcome)
    return Report(outcome, problem, solution, outcome.feasible, minima, sensitivity, front)


def _best_point(compiled: CompiledModel, best: Sample, evaluator: Evaluator) -> BestPoint:
    problem = compiled.problem
    return BestPoint(
        x=by_name(compiled.solution(best)),
        objective=problem.sign * best.objective,
        violation=best.violation,
        evaluations=len(evaluator.history),
        failures=evaluator.failures,
        objectives=objectives_at(problem, best) if problem.further_objectives else {},
        front=front_of(problem, evaluator.front, best, compiled.solution),
    )


def warn_about(report: Report) -> None:
    outcome = report.outcome
    if outcome.exception is None:
        if not (report.ended_as_asked and report.feasible):
            logger.warning("%s", outcome.message)
    elif report.solution:
        # No results are returned, and `load_solutions=False` would keep this from the model.
        point = by_name(report.solution)
        logger.warning("The best point before the error: %r at %r", report.objective, point)
