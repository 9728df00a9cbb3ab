"""Runs each point as soon as a worker is free, and enters it as soon as it has finished.

Points are numbered in the order of finishing, so the path depends on timing.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.outcome import Stop
from pyomo_fle.core.program import Vector
from pyomo_fle.evaluation.attempt import Attempt
from pyomo_fle.evaluation.parallel.dispatch import POINTS_PER_WORKER, TICK_SECONDS, Dispatch
from pyomo_fle.evaluation.parallel.jobs import Job, Reply


@dataclass(eq=False)
class _Request:
    point: Vector
    step: StepKind
    resample: bool = False
    sample: Sample | None = None


class Flow:
    def __init__(self, dispatch: Dispatch, entered: Callable[[], None]) -> None:
        self._dispatch, self._entered = dispatch, entered
        self._pool, self._ledger = dispatch.pool, dispatch.ledger
        self._uncollected: list[_Request] = []
        self._waiting: list[_Request] = []
        """For a worker, for the budget, or for a call that a running point makes too."""
        self._started: dict[int, tuple[_Request, Attempt]] = {}
        """By the number of their job."""
        self._jobs: deque[Job] = deque()
        """Of started points, until the pool takes them."""
        self._first_job: int | None = None
        """While it runs. An exception there is a bug, and is raised."""
        self._held: list[Reply] = []
        """Failures beside the first job. They must not go on record if a bug caused them."""

    @property
    def running(self) -> list[Vector]:
        started = [attempt.x for _, attempt in self._started.values()]
        return started + [request.point for request in self._waiting]

    @property
    def idle(self) -> int:
        return max(0, self._free_workers - len(self._waiting))

    def submit(self, point: Vector, step: StepKind) -> None:
        request = _Request(point, step)
        self._uncollected.append(request)
        self._waiting.append(request)
        self._turn(0.0)

    def collect(self) -> list[Sample]:
        requests = self._uncollected
        self._wait(lambda: not requests or any(each.sample for each in requests))
        self._uncollected = [each for each in requests if each.sample is None]
        return [each.sample for each in requests if each.sample is not None]

    def stream(self, points: Iterator[Vector], step: StepKind, resample: bool) -> Iterator[Sample]:
        """A batch, beside whatever else is running."""
        size = POINTS_PER_WORKER * self._pool.width
        while requests := [_Request(point, step, resample) for point in islice(points, size)]:
            self._waiting += requests
            self._wait(lambda: all(each.sample for each in requests))
            yield from (each.sample for each in requests if each.sample is not None)

    def salvage(self) -> None:
        """The run is ending, perhaps while the search was busy and a point finished unseen."""
        for reply in self._dispatch.last_replies():
            self._finish(reply)

    @property
    def _free_workers(self) -> int:
        return self._pool.width - len(self._started) + len(self._held)

    def _wait(self, is_over: Callable[[], bool]) -> None:
        began = time.perf_counter()
        try:
            self._turn(0.0)
            while not is_over():
                self._turn(TICK_SECONDS)
        finally:
            self._ledger.evaluation_time += time.perf_counter() - began

    def _turn(self, patience: float) -> None:
        """Each result is in the journal before anything that may end the run."""
        count = self._ledger.evaluations
        for reply in self._pool.collect(patience) if self._started else ():
            if reply.number == self._first_job:
                self._first_job = None
            if reply.failed and self._first_job is not None:
                self._held.append(reply)
            else:
                self._finish(reply)
        while self._held and self._first_job is None:
            self._finish(self._held.pop(0))
        if self._ledger.evaluations > count:
            self._entered()
        if self._started or not self._ledger.at_start:
            self._ledger.limits.check_time()
        self._start_waiting()
        while self._jobs and self._pool.take(self._jobs[0]):
            self._jobs.popleft()
        self._ledger.show_progress()

    def _start_waiting(self) -> None:
        ledger = self._ledger
        for request in list(self._waiting):
            if not self._free_workers:
                return
            number = ledger.evaluations + len(self._started) + 1
            is_first = ledger.at_start and not self._started
            try:
                attempt, job = self._dispatch.prepare(
                    request.point, number, request.resample, strict=is_first
                )
            except Stop:
                # The budget is handed out. The run ends once all that it paid for is in.
                if self._started:
                    return
                raise
            claimed = (other.first_new for _, other in self._started.values())
            if job is not None and not request.resample and attempt.first_new in claimed:
                continue
            self._waiting.remove(request)
            if job is None:
                self._enter(request, attempt)
                self._entered()
            else:
                self._started[number] = request, attempt
                self._jobs.append(job)
                self._first_job = number if is_first else self._first_job

    def _finish(self, reply: Reply) -> None:
        request, attempt = self._started.pop(reply.number)
        attempt.number = self._ledger.evaluations + 1
        self._dispatch.complete(attempt, reply)
        self._enter(request, attempt)

    def _enter(self, request: _Request, attempt: Attempt) -> None:
        self._ledger.save(attempt, request.step)
        self._ledger.enter(attempt, request.step)
        request.sample = attempt.sample
