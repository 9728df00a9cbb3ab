"""A pool on the user's `concurrent.futures.Executor`."""

import logging
import os
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from functools import lru_cache
from typing import Any

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.program import Program
from pyomo_fle.evaluation.calls import Loss
from pyomo_fle.evaluation.keys import Keys
from pyomo_fle.evaluation.parallel import shipping
from pyomo_fle.evaluation.parallel.jobs import (
    Job,
    Raised,
    Reply,
    longest_wait,
    perform,
    seed_globals,
    timed_out,
)

logger = logging.getLogger("pyomo_fle")

_INTERPRETER = uuid.uuid4()
_REMEDY = "Keep it running until the solve has ended."
_SOLVES_KEPT_BY_A_WORKER = 4
_OTHER_THREAD = (
    "With evaluation_timeout, a black box runs in a thread of its own and not in the executor's, "
    "so it lacks what an initializer left in that thread, and Dask's get_worker(). If that is the "
    "cause, keep such state in a module, or drop evaluation_timeout and time the call yourself."
)


def _this_process() -> tuple[uuid.UUID, int]:
    """A fork shares the first part, and another machine may share the second."""
    return _INTERPRETER, os.getpid()


class _Parcel:
    """A program that is pickled only if the executor asks, which threads never do."""

    def __init__(self, program: Program | None, packed: bytes, names: str, label: str) -> None:
        self.program, self.packed, self.names, self.label = program, packed, names, label
        self.refusal: ValueError | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        if self.program is not None and not self.packed:
            try:
                self.packed = shipping.pack(self.program)
            except ValueError as error:
                self.refusal = error
                raise
        return _Parcel, (None, self.packed, self.names, self.label)

    def borrow(self) -> Program:
        """A copy that no running point has, since a simulator object often keeps state."""
        if self.program is not None:
            return self.program
        try:
            return _idle_copies(self.label).pop()
        except IndexError:
            return shipping.unpack(self.packed, self.names)

    def give_back(self, program: Program) -> None:
        if self.program is None:
            _idle_copies(self.label).append(program)


@lru_cache(_SOLVES_KEPT_BY_A_WORKER)
def _idle_copies(label: str) -> list[Program]:
    """A function keeps its state from one point to the next, within the solve of this label."""
    return []


def evaluate_point(parcel: _Parcel, job: Job, home: tuple[uuid.UUID, int]) -> Reply:
    try:
        program = parcel.borrow()
    except ValueError as error:
        return Reply(job.number, raised=Raised(error))
    # Threads share the user's own generators, which are left alone.
    if home != _this_process():
        seed_globals(job)

    def work() -> Reply:
        # A point that hangs never gets to give its copy back.
        reply = perform(program, Keys(program), job)
        parcel.give_back(program)
        return reply

    if job.timeout is None:
        return work()
    # Timed here, a wait in the executor's queue does not count, and a hang frees its worker.
    replies: list[Reply] = []
    thread = threading.Thread(target=lambda: replies.append(work()), daemon=True)
    thread.start()
    thread.join(min(longest_wait(program, job), threading.TIMEOUT_MAX))
    return replies[0] if replies else timed_out(job)


def _is_dask(executor: Any) -> bool:
    return hasattr(getattr(executor, "_client", None), "nthreads")


def _width_of(executor: Any) -> int:
    """Executors have no common way to tell: these serve Dask, mpi4py and the standard ones."""
    if _is_dask(executor):
        width = sum(executor._client.nthreads().values())
    else:
        width = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", 0)
    return width if isinstance(width, int) and width > 0 else os.cpu_count() or 1


class ExecutorPool:
    """The executor stays the user's: it is never shut down."""

    def __init__(self, program: Program, executor: Executor, workers: int | None) -> None:
        # A Dask Client has `submit` too, but with futures of its own kind.
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor()
        self.width = workers or _width_of(executor)
        self._executor = executor
        names, label = shipping.names_of(program), uuid.uuid4().hex
        # Dask may not pickle for workers in this process, and their threads need copies too.
        if _is_dask(executor):
            self._parcel = _Parcel(None, shipping.pack(program), names, label)
        else:
            self._parcel = _Parcel(program, b"", names, label)
        self._running: dict[Future[Reply], Job] = {}
        self._end: Stop | None = None
        """Raised once the points that still run are in."""

    def take(self, job: Job) -> bool:
        if self._end is not None or len(self._running) >= self.width:
            return False
        arguments = self._parcel, job, _this_process()
        try:
            future = self._executor.submit(evaluate_point, *arguments)
        except Exception as error:
            self._explain(error)
            if job.strict:
                raise
            self._end = Stop(Status.ERROR, f"The executor takes no more work: {error}. {_REMEDY}")
            return False
        if not isinstance(future, Future):
            raise ValueError(
                f"Option 'executor' must be a concurrent.futures.Executor or a Dask Client, but "
                f"its `submit` returned a {type(future).__module__}.{type(future).__name__}."
            )
        self._running[future] = job
        return True

    def collect(self, patience: float) -> Iterator[Reply]:
        wait(self._running, patience, FIRST_COMPLETED)
        # `wait` overlooks a future that was cancelled in a queue.
        done = [future for future in self._running if future.done()]
        # Results first, so that they are kept even if another future ends the run.
        for future in sorted(done, key=lambda one: one.cancelled() or bool(one.exception())):
            job = self._running.pop(future)
            try:
                reply = _reply_of(future, job)
            except CancelledError:
                self._end = Stop(Status.ERROR, f"The executor cancelled a point. {_REMEDY}")
                continue
            except Exception as error:
                self._explain(error)
                raise
            if reply.raised is not None and job.strict and job.timeout is not None:
                _add_hint(reply.raised.error, _OTHER_THREAD)
            yield reply
        if self._end is not None and not self._running:
            raise self._end

    def close(self) -> None:
        for future in self._running:
            future.cancel()

    def _explain(self, error: Exception) -> None:
        """Raise a clearer error, where there is one."""
        if isinstance(error, BrokenExecutor):
            raise Stop(
                Status.ERROR,
                "The executor broke, probably because a black box killed its process. "
                "With workers=N and no executor, that fails only one point.",
            ) from error
        if self._parcel.refusal is not None:
            raise self._parcel.refusal from self._parcel.refusal.__cause__


def _add_hint(error: BaseException, hint: str) -> None:
    """The error stays the user's own, of the same type and with its traceback."""
    if not isinstance(error, Exception):
        return
    if len(error.args) == 1 and isinstance(error.args[0], str):
        error.args = (f"{error.args[0]}\n{hint}",)
    if hint not in str(error):
        logger.warning("%s", hint)


def _reply_of(future: Future[Reply], job: Job) -> Reply:
    # Dask has already tried this point on several workers, and each of them died.
    if type(future.exception()).__name__ == "KilledWorker":
        return Reply(job.number, loss=Loss("it killed its worker"))
    return future.result()
