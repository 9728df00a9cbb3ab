"""The gateway: every point that a driver asks for passes through here."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress

import numpy as np

from pyomo_fle.core.gateway import Iteration, Observer, Sample, StepKind
from pyomo_fle.core.history import History
from pyomo_fle.core.options import Options, RunOptions
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Arguments, Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.core.runs import Runs
from pyomo_fle.evaluation.attempt import Attempt
from pyomo_fle.evaluation.calls import Result, run_box
from pyomo_fle.evaluation.journal.journal import Journal
from pyomo_fle.evaluation.ledger import Ledger
from pyomo_fle.evaluation.parallel.batches import Batches
from pyomo_fle.evaluation.parallel.dispatch import Dispatch
from pyomo_fle.evaluation.parallel.flow import Flow
from pyomo_fle.evaluation.parallel.pool import pool_for
from pyomo_fle.evaluation.rows import Rows
from pyomo_fle.evaluation.threads import user_threads

_SUCCESSES = (Status.CONVERGED, Status.TARGET_REACHED, Status.STOPPED_BY_CALLBACK)


class Evaluator:
    """A `Gateway`. It needs `open` and `close` only for workers, a journal or a progress bar."""

    def __init__(
        self, problem: Problem, options: RunOptions, observer: Observer, runs: Runs | None = None
    ) -> None:
        self.step = StepKind.START
        self.noise: float | None = None
        self.width = 1
        self.iterations: Counter[StepKind] = Counter()
        self.known: Sequence[Sample] = ()
        self.notes: list[str] = []
        self.ledger = Ledger(problem, options)
        self._runs = runs or Runs()
        self.rows = Rows(self._runs, self.ledger)
        self._problem = problem
        self._options = options
        self._observer = observer
        self._workers: Batches | Flow | None = None
        self._uncollected: list[Sample] = []
        """Without a `Flow`, a point that is submitted runs at once."""
        self._resources = ExitStack()
        self._user_errstate = np.geterr()
        self._differentiated: set[int] = set()
        self._told: Sample | None = None
        """The best point that the observer last saw."""

    def open(self) -> None:
        """Take up workers and journal."""
        problem, options, ledger = self._problem, self._options, self.ledger
        pool = pool_for(problem.program, options)
        if pool is not None:
            self._resources.callback(pool.close)
            self.width = pool.width
        if options.journal is not None:
            journal = Journal(options.journal, problem, options, self.width, self._runs)
            ledger.journal, ledger.knowledge.archive = journal, journal.archive
            self._resources.callback(journal.close)
            self._resources.callback(ledger.offer_unreplayed)
        if pool is None:
            return
        dispatch = Dispatch(pool, ledger, options, self._user_errstate)
        if not (isinstance(options, Options) and options.asynchronous):
            self._workers = Batches(dispatch, self.entered)
            return
        self._workers = Flow(dispatch, self.entered)
        self._resources.callback(self._workers.salvage)
        if options.executor is not None:
            # Its threads may run a black box while the search computes.
            self._resources.enter_context(user_threads())
        if ledger.journal is not None and ledger.journal.archive.last_number:
            # A path that depended on timing cannot be retraced.
            ledger.journal.begin_leg()

    def close(self) -> None:
        """However the run has ended, the observer last sees the point that is loaded."""
        self._resources.close()
        self.rows.review(self.best, self.noise)
        if self.best is not self._told:
            with suppress(Stop):
                self._tell(Iteration(self.step, "end", True, 0.0))

    def end_progress(self, status: Status) -> None:
        ledger = self.ledger
        ledger.progress.close(
            ledger.evaluations, status in _SUCCESSES and ledger.incumbent.feasible
        )

    @property
    def history(self) -> History:
        return self.ledger.history

    @property
    def first_failure(self) -> str | None:
        return self.ledger.first_failure

    @property
    def spent(self) -> int:
        return self.ledger.evaluations

    @property
    def remaining(self) -> int:
        journal, spent = self.ledger.journal, self.spent
        budget = self.ledger.limits.budget if journal is None else journal.budget_after(spent)
        return budget - spent - len(self._in_flow)

    @property
    def idle(self) -> int:
        if isinstance(self._workers, Flow):
            return min(self._workers.idle, max(self.remaining, 0))
        return int(self.remaining > 0 and not self._uncollected)

    @property
    def ranking(self) -> Ranking:
        return self.ledger.ranking

    @property
    def best(self) -> Sample | None:
        return self.ledger.incumbent.sample

    @property
    def table(self) -> Sequence[Sample]:
        return self.ledger.table.samples

    @property
    def running(self) -> Sequence[Vector]:
        return [*self.rows.pending, *self._in_flow]

    @property
    def _in_flow(self) -> list[Vector]:
        return self._workers.running if isinstance(self._workers, Flow) else []

    @property
    def front(self) -> list[Sample]:
        return self.ledger.incumbent.front

    @property
    def failures(self) -> int:
        return self.ledger.failures

    @property
    def replayed(self) -> int:
        return self.ledger.replayed

    @property
    def elapsed(self) -> float:
        return self.ledger.limits.elapsed

    @property
    def evaluation_time(self) -> float:
        return self.ledger.evaluation_time

    def samples(self, points: Iterable[Vector], *, resample: bool = False) -> list[Sample]:
        with user_threads():
            return list(self._stream(points, resample))

    def values(self, points: Iterable[Vector], *, resample: bool = False) -> Vector:
        with user_threads():
            return np.array([sample.objective for sample in self._stream(points, resample)], float)

    def value(self, point: Vector, *, resample: bool = False) -> float:
        return self.samples([point], resample=resample)[0].objective

    def submit(self, point: Vector) -> None:
        if not isinstance(self._workers, Flow):
            self._uncollected += self.samples([point])
            return
        with user_threads():
            self._workers.submit(point, self.step)

    def collect(self) -> list[Sample]:
        if isinstance(self._workers, Flow):
            with user_threads():
                return self._workers.collect()
        samples, self._uncollected = self._uncollected, []
        return samples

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
            self.ledger.evaluation_time += time.perf_counter() - began

    def nominate(
        self, estimate: Sample, margin: float, replaces: Callable[[Sample], bool] | None = None
    ) -> None:
        self.ledger.incumbent.nominate(estimate, margin, replaces)

    def note(self, finding: str) -> None:
        self.notes.append(finding)

    def report(self, iteration: Iteration) -> None:
        self.iterations[iteration.kind] += 1
        self._tell(iteration)

    def _tell(self, iteration: Iteration) -> None:
        self._told = self.best
        with user_threads():
            self._observer(iteration)

    def entered(self) -> None:
        """After each point, or each group of points that were entered together."""
        if self._told is None and self.best is not None and self.spent:
            self._tell(Iteration(StepKind.START, "start", True, 0.0))
        self.ledger.check_ends()

    def _stream(self, points: Iterable[Vector], resample: bool) -> Iterator[Sample]:
        """One sample at a time: a whole batch of differences would take O(n^2) memory."""
        if self._workers is None:
            return (self._sample_here(point, resample) for point in points)
        return self._workers.stream(iter(points), self.step, resample)

    def _sample_here(self, point: Vector, resample: bool) -> Sample:
        ledger = self.ledger
        if not ledger.at_start:
            ledger.limits.check_time()
        attempt = Attempt(ledger.knowledge, point, ledger.evaluations + 1, resample)
        attempt.run(self._call_here)
        ledger.check_path(attempt, must_pay=False)
        ledger.save(attempt, self.step)
        ledger.enter(attempt, self.step)
        self.entered()
        return attempt.sample

    def _call_here(self, site: int, arguments: Arguments) -> Result:
        program, ledger, began = self._problem.program, self.ledger, time.perf_counter()
        if ledger.journal is not None:
            ledger.journal.trail.check_unrecorded(ledger.evaluations + 1)
        box = program.boxes[program.sites[site].box]
        try:
            return run_box(box, arguments, self._user_errstate, ledger.at_start)
        finally:
            ledger.evaluation_time += time.perf_counter() - began
