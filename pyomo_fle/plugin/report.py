"""A finished solve in the user's terms, from which each interface makes its own results."""

from dataclasses import dataclass, field
from typing import Any

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.outcome import Outcome, Status
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.synopsis import Synopsis, limits_of, variables_of
from pyomo_fle.model.duals.sensitivity import Sensitivity
from pyomo_fle.plugin.duals import NO_POINT, Active
from pyomo_fle.plugin.front import Front, outputs_at
from pyomo_fle.plugin.points import Minimum, Point, by_name

_ASKED_FOR = (Status.CONVERGED, Status.TARGET_REACHED, Status.STOPPED_BY_CALLBACK)


@dataclass(frozen=True)
class Report:
    outcome: Outcome
    problem: Problem | None = None
    """None if reading the model already proved it infeasible."""
    solution: Point = ()
    """Each Var with its value at the best point. Empty if no point had a value."""
    feasible: bool = False
    minima: list[Minimum] = field(default_factory=list)
    sensitivity: Sensitivity = NO_POINT
    front: Front = field(default_factory=Front)

    @property
    def ended_as_asked(self) -> bool:
        """Such an end needs no warning and no error. A front is meant to spend its budget."""
        status = self.outcome.status
        return status in _ASKED_FOR or (status is Status.BUDGET_SPENT and bool(self.front))

    @property
    def objective(self) -> float | None:
        best = self.outcome.best
        return None if best is None or self.problem is None else self.problem.sign * best.objective

    @property
    def outputs(self) -> dict[str, float]:
        best = self.outcome.best
        return {} if best is None or self.problem is None else outputs_at(self.problem, best)

    def statistics(self) -> dict[str, Any]:
        """What both interfaces add to Pyomo's standard results."""
        outcome = self.outcome
        return {
            "message": outcome.message,
            "objective": self.objective,
            "violation": None if outcome.best is None else outcome.best.violation,
            "noise": outcome.noise,
            "evaluations": outcome.evaluations,
            "failures": outcome.failures,
            "replayed": outcome.replayed,
            "iterations": outcome.iterations.total(),
            "full_eval_iterations": outcome.iterations[StepKind.FULL],
            "low_eval_iterations": outcome.iterations[StepKind.LOW],
            "wallclock_time": outcome.wall_time,
            "evaluation_time": outcome.evaluation_time,
        }

    def findings(self) -> dict[str, Any]:
        """Like `statistics`, but too large to be written with the results."""
        return {
            "history": self.outcome.history,
            "outputs": self.outputs,
            "minima": self.minima,
            "front": self.front,
            "active": [Active(one.name, one.side, one.dual) for one in self.sensitivity.active],
            "dual_message": self.sensitivity.doubt,
            "fit": self.outcome.fit,
            "synopsis": self._synopsis(),
        }

    def _synopsis(self) -> Synopsis:
        problem, best = self.problem, self.outcome.best
        if problem is None:
            return Synopsis(self.outcome.status)
        return Synopsis(
            self.outcome.status,
            self.feasible,
            problem.objectives if problem.has_objective else (),
            variables_of(problem),
            () if best is None else limits_of(problem, best.x, best.constraints),
            by_name(self.solution),
            self.outcome.earlier_runs,
        )
