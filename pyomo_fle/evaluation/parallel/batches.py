"""Spreads a batch over a pool, with the same result in whatever order its points finish.

A batch runs in waves. The cache stands still during a wave, and its points are entered together,
in order. A point that needs the same call as another waits for the next wave, and finds it cached.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.outcome import Stop
from pyomo_fle.core.program import Arguments, Vector
from pyomo_fle.evaluation.attempt import Attempt, Knowledge
from pyomo_fle.evaluation.calls import Result
from pyomo_fle.evaluation.keys import Key
from pyomo_fle.evaluation.ledger import Ledger
from pyomo_fle.evaluation.parallel.jobs import Job, Reply, varying
from pyomo_fle.evaluation.parallel.pool import Pool

# Workers idle at the end of each wave, and a longer wave holds more points in memory.
_POINTS_PER_WORKER = 32
_TICK_SECONDS = 0.05
_DISAGREEMENT = "the worker's algebra took another branch"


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
    def __init__(
        self,
        pool: Pool,
        ledger: Ledger,
        options: RunOptions,
        errstate: Mapping[str, Any],
        entered: Callable[[], None],
    ) -> None:
        self._entered = entered
        self._pool = pool
        self._ledger = ledger
        self._options = options
        self._errstate = errstate
        # A wave always runs to its end, so it must be short if one point can end the run.
        self._wave_size = pool.width * (1 if ledger.limits.has_goal else _POINTS_PER_WORKER)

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
                attempt, job = self._try_without_boxes(x, number, resample)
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

    def _try_without_boxes(
        self, x: Vector, number: int, resample: bool
    ) -> tuple[Attempt, Job | None]:
        """Either finish a point from what is known, or make its job."""
        ledger = self._ledger
        trial = _Trial(ledger.knowledge, x, number, resample)
        trial.run(self._guess)
        if not trial.ran:
            return trial, None
        attempt = Attempt(ledger.knowledge, x, number, resample)
        attempt.first_new = trial.first_new
        return attempt, Job(
            number,
            trial.x,
            trial.known,
            ledger.at_start,
            self._options.seed,
            self._errstate,
            self._options.evaluation_timeout,
        )

    def _guess(self, site: int, arguments: Arguments) -> Result:
        """Likely outputs carry a trial past an unknown call, to the known ones behind it."""
        best = self._ledger.incumbent.sample
        places = self._ledger.knowledge.problem.program.sites[site].outputs
        usual = [] if best is None else best.outputs[places.start : places.stop].tolist()
        return tuple(usual) if usual and math.isfinite(sum(usual)) else (1.0,) * len(places)

    def _run(self, wave: _Wave) -> None:
        ledger, began = self._ledger, time.perf_counter()
        try:
            self._await(wave)
        except (KeyboardInterrupt, Stop):
            self._salvage(wave)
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
            for reply in self._pool.collect(_TICK_SECONDS):
                self._finish(wave, reply)
            ledger.show_progress(wave.finished)

    def _salvage(self, wave: _Wave) -> None:
        """Keep what has just finished, but no failure: Ctrl-C itself may have caused that."""
        with suppress(Exception):
            for reply in self._pool.collect(0.0):
                failed = any(isinstance(result, str) for result in reply.results.values())
                if not (failed or reply.loss or reply.raised):
                    self._finish(wave, reply)

    def _finish(self, wave: _Wave, reply: Reply) -> None:
        if reply.raised is not None:
            raise reply.raised.error
        attempt = wave.unfinished[reply.number]
        if reply.loss is None:
            attempt.run(lambda site, arguments: _DISAGREEMENT, reply.results)
        else:
            attempt.lose(reply.loss)
        del wave.unfinished[reply.number]
        wave.finished += 1
        self._ledger.save(attempt, wave.step)


class _Trial(Attempt):
    """Notes the calls that were answered without a guess, so that a worker can skip them."""

    def __init__(self, knowledge: Knowledge, x: Vector, number: int, resample: bool) -> None:
        super().__init__(knowledge, x, number, resample)
        self.known: dict[int, tuple[list[float], Result]] = {}

    def _answer(self, site: int, arguments: Arguments, key: Key) -> Result:
        guesses = len(self.ran)
        result = super()._answer(site, arguments, key)
        if len(self.ran) == guesses:
            self.known[site] = varying(self._knowledge.problem.program, site, arguments), result
        return result
