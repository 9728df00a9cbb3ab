"""Running several descents at once, on a path that does not depend on timing.

Each descent is plain sequential code, so it gets a thread. The threads only serve as coroutines:
one runs at a time, in a fixed order, until it needs the gateway.
"""

from collections.abc import Callable, Iterable
from contextvars import copy_context
from dataclasses import dataclass, field
from queue import SimpleQueue
from threading import Thread
from typing import Any

import numpy as np

from pyomo_fle.core.gateway import Gateway, Iteration, Sample, StepKind
from pyomo_fle.core.program import Vector


@dataclass(eq=False)
class _Order:
    points: list[Vector]
    resample: bool
    step: StepKind
    samples: list[Sample] = field(default_factory=list)


class _Closed(BaseException):
    """Unwinds a lane whose run has ended."""


class _Lane:
    def __init__(self, work: Callable[[], None]) -> None:
        self.asked, self._work, self._closed = 0, work, False
        self._to_lane = SimpleQueue[None]()
        self._to_main = SimpleQueue[_Order | Iteration | BaseException | None]()
        self.thread = Thread(target=copy_context().run, args=(self._run,), daemon=True)

    def resume(self) -> _Order | Iteration | None:
        """Let it run until it needs the gateway. None means that its work is done."""
        self._to_lane.put(None)
        if isinstance(message := self._to_main.get(), BaseException):
            raise message
        return message

    def wait_for(self, message: _Order | Iteration) -> None:
        self._to_main.put(message)
        self._wait()

    def close(self) -> None:
        self._closed = True
        self._to_lane.put(None)
        self.thread.join()

    def _wait(self) -> None:
        if self._closed or self._to_lane.get() or self._closed:
            raise _Closed

    def _run(self) -> None:
        try:
            self._wait()
            with np.errstate(all="ignore"):
                self._work()
            self._to_main.put(None)
        except BaseException as error:
            self._to_main.put(error)


class Lanes:
    """A `Gateway` that several lanes can share. Outside `side_by_side` it only counts."""

    step: StepKind

    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._asked = gateway, 0
        self._lane: _Lane | None = None
        """The one that is running."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._gateway, name)

    def __setattr__(self, name: str, value: Any) -> None:
        object.__setattr__(self if name.startswith("_") else self._gateway, name, value)

    @property
    def asked(self) -> int:
        """How many points the running lane has asked for."""
        return self._asked if self._lane is None else self._lane.asked

    @property
    def width(self) -> int:
        return self._gateway.width if self._lane is None else 1

    def samples(self, points: Iterable[Vector], *, resample: bool = False) -> list[Sample]:
        if (lane := self._lane) is None:
            samples = self._gateway.samples(points, resample=resample)
            self._asked += len(samples)
            return samples
        order = _Order(list(points), resample, self.step)
        if order.points:
            lane.wait_for(order)
        lane.asked, self.step = lane.asked + len(order.points), order.step
        return order.samples

    def values(self, points: Iterable[Vector], *, resample: bool = False) -> Vector:
        return np.array([each.objective for each in self.samples(points, resample=resample)])

    def value(self, point: Vector, *, resample: bool = False) -> float:
        return self.samples([point], resample=resample)[0].objective

    def report(self, iteration: Iteration) -> None:
        """The log and the callback stay in the user's thread."""
        (self._gateway.report if self._lane is None else self._lane.wait_for)(iteration)

    def side_by_side(self, count: int, work: Callable[[], None]) -> None:
        """Do `work` in `count` lanes, and evaluate their points in common batches."""
        if count == 1:
            return work()
        ready = lanes = [_Lane(work) for _ in range(count)]
        queue = list[tuple[_Lane, _Order, Vector]]()
        for lane in lanes:
            lane.thread.start()
        try:
            while ready or queue:
                for self._lane in ready:
                    while isinstance(message := self._lane.resume(), Iteration):
                        self._gateway.report(message)
                    if message is not None:
                        queue += [(self._lane, message, point) for point in message.points]
                ready = self._serve(queue) if queue else []
        finally:
            for self._lane in lanes:
                self._lane.close()
            self._lane = None

    def _serve(self, queue: list[tuple[_Lane, _Order, Vector]]) -> list[_Lane]:
        """Evaluate one batch, and give the lanes that now have all their points."""
        gateway, first = self._gateway, queue[0][1]
        alike = [entry for entry in queue if entry[1].resample == first.resample]
        # Points that would leave workers idle wait for those that the served lanes ask for next.
        batch = alike[: len(alike) - len(alike) % gateway.width or None]
        served = set(map(id, batch))
        queue[:], gateway.step = [entry for entry in queue if id(entry) not in served], first.step
        samples = gateway.samples((point for *_, point in batch), resample=first.resample)
        ready = []
        for (lane, order, _), sample in zip(batch, samples, strict=True):
            order.samples.append(sample)
            if len(order.samples) == len(order.points):
                ready.append(lane)
        return ready
