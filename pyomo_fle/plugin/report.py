"""A finished solve in the user's terms, from which each interface makes its own results."""

from dataclasses import dataclass, field
from typing import Any

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.outcome import Outcome
from pyomo_fle.core.problem import Problem
from pyomo_fle.model.duals.sensitivity import Sensitivity
from pyomo_fle.plugin.duals import NO_POINT, Active
from pyomo_fle.plugin.points import Minimum, Point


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

    @property
    def objective(self) -> float | None:
        best = self.outcome.best
        return None if best is None or self.problem is None else self.problem.sign * best.objective

    @property
    def outputs(self) -> dict[str, float]:
        best = self.outcome.best
        if best is None or self.problem is None:
            return {}
        return dict(zip(self.problem.output_names, best.outputs.tolist(), strict=False))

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
            "active": [Active(one.name, one.side, one.dual) for one in self.sensitivity.active],
            "dual_message": self.sensitivity.doubt,
        }
