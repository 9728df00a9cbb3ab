"""Spreads a batch over a pool, with the same result in whatever order its points finish.

A batch runs in waves. The cache stands still during a wave, and its points are entered together,
in order. A point that needs the same call as another waits for the next wave, and finds it cached.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.outcome import Stop
from pyomo_fle.core.program import Vector
from pyomo_fle.evaluation.attempt import Attempt
from pyomo_fle.evaluation.keys import Key
from pyomo_fle.evaluation.parallel.dispatch import POINTS_PER_WORKER, TICK_SECONDS, Dispatch
from pyomo_fle.evaluation.parallel.jobs import Job, Reply


@dataclass(eq=False)
class _Wave:
    step: StepKind
    attempts: dict[int, Attempt] = field(default_factory=dict)
    """By their place in the batch."""
    waiting: deque[Job] = field(default_factory=deque)
    unfinished: dict[int, Attempt] = field(default_factory=dict)
    """By their number."""
    finished: int = 0


class Batches:
    def __init__(self, dispatch: Dispatch, entered: Callable[[], None]) -> None:
        self._dispatch, self._entered = dispatch, entered
        pool, ledger = self._pool, self._ledger = dispatch.pool, dispatch.ledger
        # A wave always runs to its end, so it must be short if one point can end the run.
        self._wave_size = pool.width * (1 if ledger.limits.has_goal else POINTS_PER_WORKER)

    def stream(self, points: Iterator[Vector], step: StepKind, resample: bool) -> Iterator[Sample]:
        while pending := dict(enumerate(islice(points, self._wave_size))):
            samples: dict[int, Sample] = {}
            while pending:
                wave = self._plan(pending, step, resample)
                self._run(wave)
                for place, attempt in wave.attempts.items():
                    samples[place] = attempt.sample
                    del pending[place]
            yield from (samples[place] for place in sorted(samples))

    def _plan(self, points: dict[int, Vector], step: StepKind, resample: bool) -> _Wave:
        ledger, wave = self._ledger, _Wave(step)
        number = ledger.evaluations + 1
        claimed: set[Key] = set()
        for place, x in points.items():
            try:
                attempt, job = self._dispatch.prepare(x, number, resample, ledger.at_start)
            except Stop:
                # What fits in the budget runs first, and may make this point free.
                if wave.attempts:
                    break
                raise
            if attempt.first_new in claimed and not resample:
                continue
            ledger.check_path(attempt, must_pay=job is not None)
            wave.attempts[place] = attempt
            if job is not None:
                wave.waiting.append(job)
                wave.unfinished[number] = attempt
            if attempt.first_new is not None:
                claimed.add(attempt.first_new)
                number += 1
                # The start runs alone: a bug there would put its neighbours down as failures.
                if ledger.at_start:
                    break
        return wave

    def _run(self, wave: _Wave) -> None:
        ledger, began = self._ledger, time.perf_counter()
        try:
            self._await(wave)
        except (KeyboardInterrupt, Stop):
            for reply in self._dispatch.last_replies():
                self._finish(wave, reply)
            raise
        finally:
            ledger.evaluation_time += time.perf_counter() - began
            for attempt in wave.attempts.values():
                if wave.unfinished.get(attempt.number) is not attempt:
                    ledger.enter(attempt, wave.step)
        self._entered()

    def _await(self, wave: _Wave) -> None:
        ledger = self._ledger
        if not ledger.at_start:
            ledger.limits.check_time()
        while wave.unfinished:
            ledger.limits.check_time()
            while wave.waiting and self._pool.take(wave.waiting[0]):
                wave.waiting.popleft()
            for reply in self._pool.collect(TICK_SECONDS):
                self._finish(wave, reply)
            ledger.show_progress(wave.finished)

    def _finish(self, wave: _Wave, reply: Reply) -> None:
        attempt = wave.unfinished[reply.number]
        self._dispatch.complete(attempt, reply)
        del wave.unfinished[reply.number]
        wave.finished += 1
        self._ledger.save(attempt, wave.step)
