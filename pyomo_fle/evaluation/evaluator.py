"""The gateway: every point that a driver asks for passes through here."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import Iteration, Observer, Sample, StepKind
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Arguments, Vector
from pyomo_fle.evaluation.attempt import Attempt
from pyomo_fle.evaluation.calls import Result, meets_linear, run_box
from pyomo_fle.evaluation.journal.journal import Journal
from pyomo_fle.evaluation.ledger import Ledger
from pyomo_fle.evaluation.parallel.batches import Batches
from pyomo_fle.evaluation.parallel.pool import pool_for


class Evaluator:
    """A `Gateway`. It needs `open` and `close` only for workers, a journal or a progress bar."""

    def __init__(self, problem: Problem, options: RunOptions, observer: Observer) -> None:
        self.step = StepKind.START
        self.noise: float | None = None
        self.width = 1
        self.iterations: Counter[StepKind] = Counter()
        self._problem = problem
        self._options = options
        self._observer = observer
        self._ledger = Ledger(problem, options)
        self.history = self._ledger.history
        self._batches: Batches | None = None
        self._resources = ExitStack()
        self._user_errstate = np.geterr()
        self._differentiated: set[int] = set()

    def open(self) -> Problem:
        """Take up workers and journal. Gives the problem, from a better start if one is known."""
        problem, options, ledger = self._problem, self._options, self._ledger
        self._resources.callback(ledger.progress.close)
        pool = pool_for(problem.program, options)
        if pool is not None:
            self._resources.callback(pool.close)
            self.width = pool.width
            self._batches = Batches(pool, ledger, options, self._user_errstate)
        if options.journal is None:
            return problem
        journal = ledger.journal = Journal(options.journal, problem, options, self.width)
        self._resources.callback(journal.close)
        self._resources.callback(self._offer_unreplayed, journal)
        ledger.knowledge.archive = journal.archive
        if journal.better_start is None:
            return problem
        return replace(problem, start=self._choose_start(journal.better_start))

    def close(self) -> None:
        self._resources.close()

    @property
    def remaining(self) -> int:
        return self._ledger.limits.budget - self._ledger.evaluations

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
        return list(self._stream(points, resample))

    def values(self, points: Iterable[Vector], *, resample: bool = False) -> Vector:
        return np.array([sample.objective for sample in self._stream(points, resample)], float)

    def value(self, point: Vector, *, resample: bool = False) -> float:
        if self._batches is None:
            return self._sample_here(point, resample).objective
        return self.samples([point], resample=resample)[0].objective

    def derivatives(self, site: int, arguments: Arguments) -> Vector:
        index = self._problem.program.sites[site].box
        box, began = self._problem.program.boxes[index], time.perf_counter()
        assert box.gradient is not None
        try:
            with np.errstate(**self._user_errstate):
                return np.array(box.gradient(arguments), float)
        except Exception:
            if index not in self._differentiated:
                raise
            return np.full((box.output_count, len(arguments)), math.nan)
        finally:
            self._differentiated.add(index)
            self._ledger.evaluation_time += time.perf_counter() - began

    def nominate(self, estimate: Sample, margin: float) -> None:
        self._ledger.incumbent.nominate(estimate, margin)

    def report(self, iteration: Iteration) -> None:
        self.iterations[iteration.kind] += 1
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
        ledger.save(attempt, self.step)
        ledger.enter(attempt, self.step)
        ledger.check_ends()
        return attempt.sample

    def _call_here(self, site: int, arguments: Arguments) -> Result:
        program, ledger, began = self._problem.program, self._ledger, time.perf_counter()
        box = program.boxes[program.sites[site].box]
        try:
            return run_box(box, arguments, self._user_errstate, ledger.at_start)
        finally:
            ledger.evaluation_time += time.perf_counter() - began

    def _choose_start(self, old_best: Vector) -> Vector:
        """The journal's best point competes with the user's start, which may be better still."""
        self.value(old_best)
        start = self._problem.start
        if meets_linear(self._problem, start, self._options.feasibility_tolerance):
            self._ledger.at_start = True
            self.value(start)
            self._ledger.at_start = False
        return start if self.best is None else self.best.x

    def _offer_unreplayed(self, journal: Journal) -> None:
        """A resumed run that ends early, or takes another path, must not lose its old best."""
        if journal.own_best is None:
            return
        number, sample = journal.own_best
        seen = number <= len(self.history) and [*self.history[number - 1].x.values()]
        if seen != sample.x.tolist():
            self._ledger.incumbent.offer(sample)
