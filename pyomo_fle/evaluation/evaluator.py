"""The gateway: every point that a driver asks for passes through here."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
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
from pyomo_fle.evaluation.calls import Result, is_allowed, run_box
from pyomo_fle.evaluation.journal.journal import Journal
from pyomo_fle.evaluation.journal.trail import PathLeft
from pyomo_fle.evaluation.ledger import Ledger
from pyomo_fle.evaluation.parallel.batches import Batches
from pyomo_fle.evaluation.parallel.pool import pool_for
from pyomo_fle.evaluation.threads import user_threads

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

    def open(self) -> None:
        """Take up workers and journal."""
        problem, options, ledger = self._problem, self._options, self._ledger
        pool = pool_for(problem.program, options)
        if pool is not None:
            self._resources.callback(pool.close)
            self.width = pool.width
            self._batches = Batches(pool, ledger, options, self._user_errstate)
        if options.journal is not None:
            journal = ledger.journal = Journal(options.journal, problem, options, self.width)
            self._resources.callback(journal.close)
            self._resources.callback(self._offer_unreplayed, journal)
            ledger.knowledge.archive = journal.archive

    def begin(self) -> Problem:
        """The problem for a driver that is about to start, from a better start if one is known."""
        problem, journal = self._problem, self._ledger.journal
        if journal is None:
            return problem
        if journal.trail.leg > 1:
            start = self._inherit(journal)
        elif journal.better_start is not None:
            start = self._choose_start(journal.better_start)
        else:
            start = problem.start
        self.known = journal.known.samples()
        return replace(problem, start=start)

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
        self._resources.close()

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
        with user_threads():
            self._observer(iteration)

    def _stream(self, points: Iterable[Vector], resample: bool) -> Iterator[Sample]:
        """One sample at a time: a whole batch of differences would take O(n^2) memory."""
        if self._batches is None:
            return (self._sample_here(point, resample) for point in points)
        return self._batches.stream(map(self._problem.clip, points), self.step, resample)

    def _sample_here(self, point: Vector, resample: bool) -> Sample:
        ledger, x = self._ledger, self._problem.clip(point)
        if not ledger.at_start:
            ledger.limits.check_time()
        attempt = Attempt(ledger.knowledge, x, ledger.evaluations + 1, resample)
        attempt.run(self._call_here)
        ledger.check_path(attempt, must_pay=False)
        ledger.save(attempt, self.step)
        ledger.enter(attempt, self.step)
        ledger.check_ends()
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

    def _choose_start(self, old_best: Vector) -> Vector:
        """The journal's best point competes with the user's start, which may be better still."""
        self.value(old_best)
        start = self._problem.start
        if is_allowed(self._problem, start, self._options.feasibility_tolerance):
            self._ledger.at_start = True
            self.value(start)
            self._ledger.at_start = False
        return start if self.best is None else self.best.x

    def _inherit(self, journal: Journal) -> Vector:
        """Count the run's earlier legs as spent, and give the best point to go on from."""
        ledger = self._ledger
        try:
            ledger.start_over(journal.earlier_legs())
        finally:
            # It may be another run's, and is the one to load even if the budget is spent.
            if journal.known.best is not None:
                ledger.incumbent.offer(journal.known.best)
        self.note(
            f"The resumed run left its recorded path. The {ledger.evaluations} evaluations on "
            "record count as spent, and the search goes on from the best of them."
        )
        ledger.check_ends()
        return self._problem.start if self.best is None else self.best.x

    def _offer_unreplayed(self, journal: Journal) -> None:
        """A resumed run that ends early must not lose its old best."""
        if journal.own_best is None:
            return
        number, sample = journal.own_best.entry.number, journal.own_best.sample
        seen = number <= len(self.history) and [*self.history[number - 1].x.values()]
        if seen != sample.x.tolist():
            self._ledger.incumbent.offer(sample)
