"""The books of one run: its history, table, counts, best point, journal and progress bar."""

import heapq
import logging
from collections.abc import Iterable

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.guard import Guard
from pyomo_fle.core.history import History
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.evaluation.attempt import Attempt, Knowledge
from pyomo_fle.evaluation.incumbent import Incumbent
from pyomo_fle.evaluation.journal.journal import Journal, OwnPoint
from pyomo_fle.evaluation.keys import Keys
from pyomo_fle.evaluation.limits import Limits
from pyomo_fle.evaluation.nesting import inside_solve
from pyomo_fle.evaluation.progress import Progress
from pyomo_fle.evaluation.table import Table

logger = logging.getLogger("pyomo_fle")

_FROM_JOURNAL = " This one is the journal's: to try failed points again, delete their lines there."


class Ledger:
    def __init__(self, problem: Problem, options: RunOptions) -> None:
        self.limits = Limits(problem, options)
        guard = Guard(problem, options.feasibility_tolerance, options.keeps_linear_rows)
        self.knowledge = Knowledge(problem, self.limits, Keys(problem.program), guard)
        self.journal: Journal | None = None
        self.progress = Progress(self.limits.budget, options.progress and not inside_solve.get())
        self.evaluation_time = 0.0
        self._tolerance = options.feasibility_tolerance
        self._warned = False
        self.clear()

    def clear(self) -> None:
        """A leg begins from the records alone, so that any process begins it in the same state."""
        problem = self.knowledge.problem
        self.knowledge.cache.clear()
        self.knowledge.lost.clear()
        self.knowledge.claims.clear()
        self.knowledge.inherits = False
        self.history = History(
            problem.names,
            problem.sign,
            self._tolerance,
            problem.output_names,
            problem.nonlinear.names[: problem.nonlinear_count],
            problem.objectives,
        )
        self.ranking = Ranking(problem, self._tolerance)
        self.incumbent = Incumbent(self.ranking)
        self.table = Table(self.ranking)
        self.evaluations = 0
        self.failures = 0
        self.replayed = 0
        self.free_points = 0
        """How many points have passed since the last evaluation."""
        self.at_start = True
        """Until the start point is entered, an exception in a black box is raised."""
        self.first_failure: str | None = None
        """Its point may be no evaluation: the algebra can fail before any box runs."""

    def take_up(self, samples: Iterable[Sample]) -> None:
        """Learn from runs that this one does not pay for."""
        guard, loadable = self.knowledge.guard, []
        for sample in samples:
            self.table.add(sample)
            if not sample.failed and guard.allows(sample.x):
                loadable.append(sample)
        # Under noise, some of many draws are lucky. Only a front needs more than the first.
        if not self.knowledge.problem.further_objectives:
            loadable = heapq.nsmallest(1, loadable, key=self.ranking.key)
        for sample in loadable:
            self.incumbent.offer(sample)

    def keep_only(self, samples: Iterable[Sample]) -> None:
        """Choose the best point anew, since others have turned out to be false."""
        self.incumbent, self.table = Incumbent(self.ranking), Table(self.ranking)
        self.take_up(samples)

    def offer_unreplayed(self) -> None:
        """A resumed run that ends early must not lose its old best, or its old front."""
        journal = self.journal
        if journal is None:
            return
        recorded: Iterable[OwnPoint]
        if self.knowledge.problem.further_objectives:
            recorded = journal.own_points() if self.evaluations < journal.trail.length else ()
        else:
            recorded = [journal.own_best] if journal.own_best else []
        for entry, point, _ in recorded:
            row = self.history[entry.number - 1] if entry.number <= self.evaluations else None
            if row is None or [*row.x.values()] != point.sample.x.tolist():
                self.incumbent.offer(point.sample)

    def count_as_spent(self, recorded: Iterable[OwnPoint]) -> None:
        for entry, point, replayed in recorded:
            self.limits.check_budget(self.evaluations + 1)
            self._offer(point.sample, point.failure)
            self.table.add(point.sample)
            self.knowledge.learn(point.results)
            self.knowledge.lost.update([entry.lost] if entry.lost else [])
            self._count(point.sample, entry.step, point.failure, replayed)

    def inherit(self) -> None:
        """From now on, what the journal's earlier runs paid for is free."""
        knowledge = self.knowledge
        knowledge.inherits = True
        if knowledge.archive is not None:
            knowledge.lost = knowledge.archive.earlier_losses | knowledge.lost

    def check_path(self, attempt: Attempt, must_pay: bool) -> None:
        """Raise `PathLeft` if the journal has another evaluation in the place of this one."""
        if self.journal is not None and attempt.first_new is not None:
            self.journal.trail.check(attempt.number, attempt.x, must_pay)

    def save(self, attempt: Attempt, step: StepKind) -> None:
        """Journal a point the moment that it finishes."""
        if self.journal is None or attempt.first_new is None or attempt.replayed:
            return
        loss = attempt.loss and (attempt.point_key, attempt.loss)
        self.journal.record(attempt.number, step, attempt.sample, attempt.ran, loss)

    def enter(self, attempt: Attempt, step: StepKind) -> None:
        """Enter points in a fixed order, so that nothing depends on which finished first."""
        self._offer(attempt.sample, attempt.failure)
        # A row of `runs` is a claim and no draw, so its first real run shows no noise.
        is_claimed = any(map(self.knowledge.is_only_claimed, attempt.new))
        repeat = attempt.resample and attempt.first_new is not None and not is_claimed
        if repeat or not (attempt.refused or self.table.holds(attempt.x)):
            self.table.add(attempt.sample)
        if attempt.first_new is None:
            self.free_points += 1
            return
        self.knowledge.learn(attempt.new)
        if attempt.loss is not None:
            self.knowledge.lost[attempt.point_key] = attempt.loss
        self._count(attempt.sample, step, attempt.failure, attempt.replayed)

    def _offer(self, sample: Sample, failure: str | None) -> None:
        self.incumbent.offer(sample)
        self.first_failure = self.first_failure or failure

    def _count(self, sample: Sample, step: StepKind, failure: str | None, replayed: bool) -> None:
        self.history._append(sample, step, self.limits.elapsed, failure)
        self.evaluations += 1
        self.replayed += replayed
        self.free_points = 0
        self.at_start = False
        if failure is not None:
            self._count_failure(failure, replayed)
        if self.progress.enabled:
            self.show_progress()

    def check_ends(self) -> None:
        self.limits.check_goal(self.incumbent)
        self.limits.check_free_points(self.free_points)

    def show_progress(self, unentered: int = 0) -> None:
        best, sign = self.incumbent.sample, self.knowledge.problem.sign
        objective = None if best is None else sign * best.objective
        count = self.evaluations + unentered
        self.progress.show(
            self.limits.elapsed, count, objective, self.failures, len(self.incumbent.front)
        )

    def _count_failure(self, reason: str, replayed: bool) -> None:
        self.failures += 1
        if not self._warned:
            self._warned = True
            self.progress.clear()
            logger.warning(
                "Evaluation %d failed: %s. The search goes on without that point. "
                "Further failures are only counted, and the history gives their reasons.%s",
                self.evaluations,
                reason.rstrip(". \n"),
                _FROM_JOURNAL if replayed else "",
            )
