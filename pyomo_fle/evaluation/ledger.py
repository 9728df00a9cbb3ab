"""The books of one run: its history, counts, best point, journal and progress bar."""

import logging

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.history import History
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.problem import Problem
from pyomo_fle.evaluation.attempt import Attempt, Knowledge
from pyomo_fle.evaluation.incumbent import Incumbent
from pyomo_fle.evaluation.journal.journal import Journal
from pyomo_fle.evaluation.keys import Keys
from pyomo_fle.evaluation.limits import Limits
from pyomo_fle.evaluation.nesting import inside_solve
from pyomo_fle.evaluation.progress import Progress

logger = logging.getLogger("pyomo_fle")

_FROM_JOURNAL = " This one is the journal's: to try failed points again, delete their lines there."


class Ledger:
    def __init__(self, problem: Problem, options: RunOptions) -> None:
        self.limits = Limits(problem, options)
        self.knowledge = Knowledge(problem, self.limits, Keys(problem.program))
        self.history = History(problem.names, problem.sign, options.feasibility_tolerance)
        self.incumbent = Incumbent(options.feasibility_tolerance)
        self.journal: Journal | None = None
        self.progress = Progress(self.limits.budget, options.progress and not inside_solve.get())
        self.evaluations = 0
        self.failures = 0
        self.replayed = 0
        self.free_points = 0
        """How many points have passed since the last evaluation."""
        self.evaluation_time = 0.0
        self.at_start = True
        """Until the start point is entered, an exception in a black box is raised."""

    def save(self, attempt: Attempt, step: StepKind) -> None:
        """Journal a point the moment that it finishes."""
        if self.journal is None or attempt.first_new is None or attempt.replayed:
            return
        loss = attempt.loss and (attempt.point_key, attempt.loss)
        self.journal.record(attempt.number, step, attempt.sample, attempt.ran, loss)

    def enter(self, attempt: Attempt, step: StepKind) -> None:
        """Enter points in a fixed order, so that nothing depends on which finished first."""
        self.incumbent.offer(attempt.sample)
        if attempt.first_new is None:
            self.free_points += 1
            return
        self.knowledge.learn(attempt)
        self.history._append(attempt.sample, step, self.limits.elapsed, attempt.failure)
        self.evaluations += 1
        self.replayed += attempt.replayed
        self.free_points = 0
        self.at_start = False
        if attempt.failure is not None:
            self._count_failure(attempt.failure, attempt.replayed)
        if self.progress.enabled:
            self.show_progress()

    def check_ends(self) -> None:
        self.limits.check_target(self.incumbent)
        self.limits.check_free_points(self.free_points)

    def show_progress(self, unentered: int = 0) -> None:
        best, sign = self.incumbent.sample, self.knowledge.problem.sign
        objective = None if best is None else sign * best.objective
        count = self.evaluations + unentered
        self.progress.show(self.limits.elapsed, count, objective, self.failures)

    def _count_failure(self, reason: str, replayed: bool) -> None:
        self.failures += 1
        if self.failures == 1:
            self.progress.clear()
            logger.warning(
                "Evaluation %d failed: %s. The search goes on without that point. "
                "Further failures are only counted, and the history gives their reasons.%s",
                self.evaluations,
                reason.rstrip(". \n"),
                _FROM_JOURNAL if replayed else "",
            )
