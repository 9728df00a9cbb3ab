"""The gateway: every point that a driver asks for passes through here."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import Iteration, Observer, Sample, StepKind
from pyomo_fle.core.history import History
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Arguments, Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.evaluation.attempt import Attempt
from pyomo_fle.evaluation.calls import Result, run_box
from pyomo_fle.evaluation.journal.journal import Journal
from pyomo_fle.evaluation.journal.trail import PathLeft
from pyomo_fle.evaluation.ledger import Ledger
from pyomo_fle.evaluation.parallel.batches import Batches
from pyomo_fle.evaluation.parallel.pool import pool_for
from pyomo_fle.evaluation.threads import user_threads

logger = logging.getLogger("pyomo_fle")

# What a driver concludes must speak for all that the run has paid for.
_VERDICTS = (Status.CONVERGED, Status.LOCALLY_INFEASIBLE)
_SUCCESSES = (Status.CONVERGED, Status.TARGET_REACHED, Status.STOPPED_BY_CALLBACK)


class Evaluator:
    """A `Gateway`. It needs `open` and `close` only for workers, a journal or a progress bar."""

    def __init__(self, problem: Problem, options: RunOptions, observer: Observer) -> None:
        self.step = StepKind.START
        self.noise: float | None = None
        self.width = 1
        self.iterations: Counter[StepKind] = Counter()
        self.known: Sequence[Sample] = ()
        self.notes: list[str] = []
        self._problem = problem
        self._options = options
        self._observer = observer
        self._ledger = Ledger(problem, options)
        self._batches: Batches | None = None
        self._resources = ExitStack()
        self._user_errstate = np.geterr()
        self._differentiated: set[int] = set()
        self._told: Sample | None = None
        """The best point that the observer last saw."""

    def open(self) -> None:
        """Take up workers and journal."""
        problem, options, ledger = self._problem, self._options, self._ledger
        pool = pool_for(problem.program, options)
        if pool is not None:
            self._resources.callback(pool.close)
            self.width = pool.width
            self._batches = Batches(pool, ledger, options, self._user_errstate, self._entered)
        if options.journal is not None:
            journal = ledger.journal = Journal(options.journal, problem, options, self.width)
            self._resources.callback(journal.close)
            self._resources.callback(self._offer_unreplayed, journal)
            ledger.knowledge.archive = journal.archive

    def begin(self) -> Problem:
        """The problem for a driver that is about to start, from a better start if one is known."""
        ledger, journal = self._ledger, self._ledger.journal
        ledger.clear()
        if journal is not None:
            self._inherit(journal)
        ledger.inherit()
        known = {sample.x.tobytes(): sample for sample in self.table if not sample.failed}
        self.known = [each for each in known.values() if ledger.knowledge.guard.allows(each.x)]
        return self._problem if self.best is None else replace(self._problem, start=self.best.x)

    def turns_at(self, stop: Stop) -> bool:
        """If `stop` shows that the recorded path was left, get ready for the driver to restart."""
        journal = self._ledger.journal
        if journal is None:
            return False
        early = stop.status in _VERDICTS and self._ledger.evaluations < journal.archive.last_number
        if not (early or isinstance(stop, PathLeft)):
            return False
        journal.begin_leg()
        self.step, self.noise = StepKind.START, None
        self.iterations.clear()
        return True

    def close(self) -> None:
        """However the run has ended, the observer last sees the point that is loaded."""
        self._resources.close()
        if self.best is not self._told:
            with suppress(Stop):
                self._tell(Iteration(self.step, "end", True, 0.0))

    def end_progress(self, status: Status) -> None:
        ledger = self._ledger
        ledger.progress.close(
            ledger.evaluations, status in _SUCCESSES and ledger.incumbent.feasible
        )

    @property
    def history(self) -> History:
        return self._ledger.history

    @property
    def first_failure(self) -> str | None:
        return self._ledger.first_failure

    @property
    def spent(self) -> int:
        return self._ledger.evaluations

    @property
    def remaining(self) -> int:
        journal, spent = self._ledger.journal, self.spent
        budget = self._ledger.limits.budget if journal is None else journal.budget_after(spent)
        return budget - spent

    @property
    def ranking(self) -> Ranking:
        return self._ledger.ranking

    @property
    def best(self) -> Sample | None:
        return self._ledger.incumbent.sample

    @property
    def table(self) -> Sequence[Sample]:
        return self._ledger.table.samples

    @property
    def running(self) -> Sequence[Vector]:
        return ()

    @property
    def front(self) -> list[Sample]:
        return self._ledger.incumbent.front

    @property
    def failures(self) -> int:
        return self._ledger.failures

    @property
    def replayed(self) -> int:
        return self._ledger.replayed

    @property
    def elapsed(self) -> float:
        return self._ledger.limits.elapsed

    @property
    def evaluation_time(self) -> float:
        return self._ledger.evaluation_time

    def samples(self, points: Iterable[Vector], *, resample: bool = False) -> list[Sample]:
        with user_threads():
            return list(self._stream(points, resample))

    def values(self, points: Iterable[Vector], *, resample: bool = False) -> Vector:
        with user_threads():
            return np.array([sample.objective for sample in self._stream(points, resample)], float)

    def value(self, point: Vector, *, resample: bool = False) -> float:
        return self.samples([point], resample=resample)[0].objective

    def derivatives(self, site: int, arguments: Arguments) -> Vector:
        index = self._problem.program.sites[site].box
        box, began = self._problem.program.boxes[index], time.perf_counter()
        assert box.gradient is not None
        try:
            with np.errstate(**self._user_errstate), user_threads():
                return np.array(box.gradient(arguments), float)
        except Exception:
            if index not in self._differentiated:
                raise
            return np.full((box.output_count, len(arguments)), math.nan)
        finally:
            self._differentiated.add(index)
            self._ledger.evaluation_time += time.perf_counter() - began

    def nominate(
        self, estimate: Sample, margin: float, replaces: Callable[[Sample], bool] | None = None
    ) -> None:
        self._ledger.incumbent.nominate(estimate, margin, replaces)

    def note(self, finding: str) -> None:
        self.notes.append(finding)

    def report(self, iteration: Iteration) -> None:
        self.iterations[iteration.kind] += 1
        self._tell(iteration)

    def _tell(self, iteration: Iteration) -> None:
        self._told = self.best
        with user_threads():
            self._observer(iteration)

    def _entered(self) -> None:
        """After each point, or each group of points that were entered together."""
        if self._told is None and self.best is not None and self.spent:
            self._tell(Iteration(StepKind.START, "start", True, 0.0))
        self._ledger.check_ends()

    def _stream(self, points: Iterable[Vector], resample: bool) -> Iterator[Sample]:
        """One sample at a time: a whole batch of differences would take O(n^2) memory."""
        if self._batches is None:
            return (self._sample_here(point, resample) for point in points)
        return self._batches.stream(iter(points), self.step, resample)

    def _sample_here(self, point: Vector, resample: bool) -> Sample:
        ledger = self._ledger
        if not ledger.at_start:
            ledger.limits.check_time()
        attempt = Attempt(ledger.knowledge, point, ledger.evaluations + 1, resample)
        attempt.run(self._call_here)
        ledger.check_path(attempt, must_pay=False)
        ledger.save(attempt, self.step)
        ledger.enter(attempt, self.step)
        self._entered()
        return attempt.sample

    def _call_here(self, site: int, arguments: Arguments) -> Result:
        program, ledger, began = self._problem.program, self._ledger, time.perf_counter()
        if ledger.journal is not None:
            ledger.journal.trail.check_unrecorded(ledger.evaluations + 1)
        box = program.boxes[program.sites[site].box]
        try:
            return run_box(box, arguments, self._user_errstate, ledger.at_start)
        finally:
            ledger.evaluation_time += time.perf_counter() - began

    def _inherit(self, journal: Journal) -> None:
        ledger = self._ledger
        ledger.take_up(journal.earlier)
        if journal.trail.leg > 1:
            self._count_earlier_legs(journal)
        elif journal.better_start is not None:
            self.value(journal.better_start)
            self._try_users_start()
        elif journal.earlier and all(sample.failed for sample in journal.earlier):
            logger.warning(
                "All %d points of the journal's earlier runs failed. To try them again, delete "
                "their lines there.",
                len(journal.earlier),
            )

    def _try_users_start(self) -> None:
        """It may be better than all earlier points."""
        ledger, start = self._ledger, self._problem.written(self._problem.start)
        if ledger.knowledge.guard.allows(start):
            ledger.at_start = True
            self.value(start)
        ledger.at_start = False

    def _count_earlier_legs(self, journal: Journal) -> None:
        self._ledger.count_as_spent(journal.earlier_legs())
        self.note(
            f"The resumed run left its recorded path. The {self.spent} evaluations on "
            "record count as spent, and the search goes on from the best of them."
        )
        self._entered()

    def _offer_unreplayed(self, journal: Journal) -> None:
        """A resumed run that ends early must not lose its old best."""
        if journal.own_best is None:
            return
        number, sample = journal.own_best.entry.number, journal.own_best.point.sample
        seen = number <= len(self.history) and [*self.history[number - 1].x.values()]
        if seen != sample.x.tolist():
            self._ledger.incumbent.offer(sample)
