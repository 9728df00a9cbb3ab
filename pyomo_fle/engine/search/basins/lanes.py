"""Running several descents at once, on a path that does not depend on timing.

Each descent is plain sequential code, so it gets a thread. The threads only serve as coroutines:
one runs at a time, in a fixed order, until it needs the gateway.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextvars import copy_context
from dataclasses import dataclass, field
from queue import SimpleQueue
from threading import Thread

import numpy as np

from pyomo_fle.core.gateway import Gateway, Iteration, Sample, StepKind
from pyomo_fle.core.program import Arguments, Vector
from pyomo_fle.core.ranking import Ranking


@dataclass(eq=False)
class _Order:
    points: list[Vector]
    resample: bool
    samples: list[Sample] = field(default_factory=list)


class _Closed(BaseException):
    """Unwinds a lane whose run has ended."""


Message = _Order | Iteration | BaseException | None
"""What a lane stops for. None means that its work is done."""


class _Lane:
    """A `Gateway` for one thread."""

    width = 1

    def __init__(self, gateway: Gateway, work: Callable[[Gateway], None]) -> None:
        self._gateway, self.step, self.noise = gateway, StepKind.START, gateway.noise
        self._to_lane, self._to_main = SimpleQueue[bool](), SimpleQueue[Message]()
        self._closed = False
        self._thread = Thread(target=copy_context().run, args=(self._run, work), daemon=True)
        self._thread.start()

    def advance(self) -> _Order | None:
        """Let the lane run until it needs points. The log and the callback stay in this thread."""
        while True:
            self._to_lane.put(True)
            message = self._to_main.get()
            if isinstance(message, BaseException):
                raise message
            if not isinstance(message, Iteration):
                return message
            self._gateway.report(message)

    def close(self) -> None:
        self._closed = True
        self._to_lane.put(False)
        self._thread.join()

    def _run(self, work: Callable[[Gateway], None]) -> None:
        try:
            if self._to_lane.get():
                with np.errstate(all="ignore"):
                    work(self)
            self._to_main.put(None)
        except BaseException as error:
            self._to_main.put(error)

    def _wait_for(self, message: Message) -> None:
        self._to_main.put(message)
        if self._closed or not self._to_lane.get():
            raise _Closed

    def samples(self, points: Iterable[Vector], *, resample: bool = False) -> list[Sample]:
        order = _Order(list(points), resample)
        if order.points:
            self._wait_for(order)
        return order.samples

    def values(self, points: Iterable[Vector], *, resample: bool = False) -> Vector:
        return np.array([each.objective for each in self.samples(points, resample=resample)])

    def value(self, point: Vector, *, resample: bool = False) -> float:
        return self.samples([point], resample=resample)[0].objective

    def report(self, iteration: Iteration) -> None:
        self._wait_for(iteration)

    def nominate(
        self, estimate: Sample, margin: float, replaces: Callable[[Sample], bool] | None = None
    ) -> None:
        self._gateway.nominate(estimate, margin, replaces)

    @property
    def ranking(self) -> Ranking:
        return self._gateway.ranking

    def note(self, finding: str) -> None:
        self._gateway.note(finding)

    def derivatives(self, site: int, arguments: Arguments) -> Vector:
        return self._gateway.derivatives(site, arguments)

    @property
    def spent(self) -> int:
        return self._gateway.spent

    @property
    def remaining(self) -> int:
        return self._gateway.remaining

    @property
    def best(self) -> Sample | None:
        return self._gateway.best

    @property
    def known(self) -> Sequence[Sample]:
        return self._gateway.known


def side_by_side(gateway: Gateway, count: int, work: Callable[[Gateway], None]) -> None:
    """Do `work` in `count` lanes, and evaluate their points in common batches."""
    if count == 1:
        return work(gateway)
    lanes = [_Lane(gateway, work) for _ in range(count)]
    queue = deque[tuple[_Lane, _Order, Vector]]()
    try:
        ready = lanes
        while ready or queue:
            for lane in ready:
                if order := lane.advance():
                    queue.extend((lane, order, point) for point in order.points)
            ready = _serve(gateway, queue) if queue else []
    finally:
        for lane in lanes:
            lane.close()


def _serve(gateway: Gateway, queue: deque[tuple[_Lane, _Order, Vector]]) -> list[_Lane]:
    """Evaluate one batch, and give the lanes that now have all their points."""
    first_lane, first_order, _ = queue[0]
    alike = [entry for entry in queue if entry[1].resample == first_order.resample]
    # Points that would leave workers idle wait for those that the served lanes ask for next.
    batch = alike[: len(alike) - len(alike) % gateway.width or None]
    served = set(map(id, batch))
    waiting = [entry for entry in queue if id(entry) not in served]
    queue.clear()
    queue.extend(waiting)
    gateway.step = first_lane.step
    samples = gateway.samples((point for *_, point in batch), resample=first_order.resample)
    ready = []
    for (lane, order, _), sample in zip(batch, samples, strict=True):
        order.samples.append(sample)
        if len(order.samples) == len(order.points):
            ready.append(lane)
    return ready
