"""A finished solve in the user's terms, from which each interface makes its own results."""

from dataclasses import dataclass
from typing import Any

from pyomo.core.staleflag import StaleFlagManager

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.outcome import Outcome
from pyomo_fle.core.problem import Problem


@dataclass(frozen=True)
class Report:
    outcome: Outcome
    problem: Problem | None
    """None if reading the model already proved it infeasible."""
    solution: list[tuple[Any, float]]
    """Each Var with its value at the best point. Empty if no point had a value."""
    feasible: bool

    @property
    def objective(self) -> float | None:
        best = self.outcome.best
        return None if best is None or self.problem is None else self.problem.sign * best.objective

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


def load(solution: list[tuple[Any, float]]) -> None:
    """Write values into Vars. Pyomo then regards every other Var as stale."""
    StaleFlagManager.mark_all_as_stale()
    for variable, value in solution:
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)
