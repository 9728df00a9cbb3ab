"""The limits that end a run, whatever its driver."""

import math
import time

from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.evaluation.incumbent import Incumbent

# Points that need no new call cost no budget, so they need a limit of their own.
_FREE_POINTS_PER_VARIABLE = 5000


class Limits:
    def __init__(self, problem: Problem, options: RunOptions) -> None:
        self.budget = options.budget(problem.size, len(problem.objectives))
        self._budget_option = options.budget_option
        self._started = time.perf_counter()
        self._time_limit = options.time_limit or math.inf
        self._target = options.target
        self._sign = problem.sign
        self._has_objective = problem.has_objective
        self.has_goal = options.target is not None or not problem.has_objective
        """Whether a single good point may end the run."""
        self._most_free_points = _FREE_POINTS_PER_VARIABLE * (problem.size + 1)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def check_budget(self, number: int) -> None:
        """Stop unless there may be an evaluation with this number."""
        if number > self.budget:
            raise Stop(
                Status.BUDGET_SPENT,
                f"All {self.budget} evaluations are spent. "
                f"Raise {self._budget_option} to go further.",
            )

    def check_time(self) -> None:
        if time.perf_counter() - self._started > self._time_limit:
            raise Stop(
                Status.OUT_OF_TIME,
                f"The time limit of {self._time_limit:g} s has passed. "
                "Raise time_limit to go further.",
            )

    def check_free_points(self, in_a_row: int) -> None:
        if in_a_row > self._most_free_points:
            raise Stop(
                Status.ITERATION_LIMIT,
                "The search went on and on without needing a black box, and did not converge. "
                "Check the scaling of the variables that only the algebra uses.",
            )

    def check_goal(self, incumbent: Incumbent) -> None:
        target, best = self._target, incumbent.sample
        if not self.has_goal or best is None or not incumbent.feasible:
            return
        if not self._has_objective:
            raise Stop(
                Status.CONVERGED, "A feasible point was found, and the model has no objective."
            )
        if target is not None and best.objective <= self._sign * target:
            raise Stop(Status.TARGET_REACHED, f"The objective has reached the target {target:g}.")
