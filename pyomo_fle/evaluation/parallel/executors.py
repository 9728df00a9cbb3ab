"""A pool on the user's `concurrent.futures.Executor`."""

import os
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.program import Program
from pyomo_fle.evaluation.calls import Loss
from pyomo_fle.evaluation.keys import Keys
from pyomo_fle.evaluation.parallel import shipping
from pyomo_fle.evaluation.parallel.jobs import Job, Raised, Reply, perform, seed_globals, timed_out

_INTERPRETER = uuid.uuid4()
_PROGRAMS_KEPT_BY_A_WORKER = 4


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

    def open(self) -> Program:
        if self.program is not None:
            return self.program
        return _unpack_once(self.packed, self.names, self.label)


@lru_cache(_PROGRAMS_KEPT_BY_A_WORKER)
def _unpack_once(packed: bytes, names: str, label: str) -> Program:
    """A function keeps its state from one point to the next, within the solve of this label."""
    return shipping.unpack(packed, names)


def evaluate_point(
    parcel: _Parcel, job: Job, home: tuple[uuid.UUID, int], timeout: float | None
) -> Reply:
    try:
        program = parcel.open()
    except ValueError as error:
        return Reply(job.number, raised=Raised(error))
    # Threads share the user's own generators, which are left alone.
    if home != _this_process():
        seed_globals(job)
    if timeout is None:
        return perform(program, Keys(program), job)
    # Timed here, a wait in the executor's queue does not count, and a hang frees its worker.
    replies: list[Reply] = []
    thread = threading.Thread(
        target=lambda: replies.append(perform(program, Keys(program), job)), daemon=True
    )
    thread.start()
    thread.join(min(timeout, threading.TIMEOUT_MAX))
    return replies[0] if replies else timed_out(job, timeout)


def _width_of(executor: Any) -> int:
    """Executors have no common way to tell: these serve Dask, mpi4py and the standard ones."""
    client = getattr(executor, "_client", None)
    if hasattr(client, "nthreads"):
        width = sum(executor._client.nthreads().values())
    else:
        width = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", 0)
    return width if isinstance(width, int) and width > 0 else os.cpu_count() or 1


class ExecutorPool:
    """The executor stays the user's: it is never shut down."""

    def __init__(
        self, program: Program, executor: Executor, workers: int | None, timeout: float | None
    ) -> None:
        self.width = workers or _width_of(executor)
        self._executor = executor
        self._timeout = timeout
        self._parcel = _Parcel(program, b"", shipping.names_of(program), uuid.uuid4().hex)
        self._running: dict[Future[Reply], Job] = {}

    def take(self, job: Job) -> bool:
        if len(self._running) >= self.width:
            return False
        arguments = self._parcel, job, _this_process(), self._timeout
        with self._explained():
            self._running[self._executor.submit(evaluate_point, *arguments)] = job
        return True

    def collect(self, patience: float) -> Iterator[Reply]:
        done, _ = wait(self._running, patience, FIRST_COMPLETED)
        # Results first, so that they are kept even if another future ends the run.
        for future in sorted(done, key=lambda one: one.cancelled() or bool(one.exception())):
            job = self._running.pop(future)
            with self._explained():
                reply = _reply_of(future, job)
            yield reply

    def close(self) -> None:
        for future in self._running:
            future.cancel()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except BrokenExecutor as error:
            raise Stop(
                Status.ERROR,
                "The executor broke, probably because a black box killed its process. "
                "With workers=N and no executor, that fails only one point.",
            ) from error
        except Exception:
            if self._parcel.refusal is not None:
                raise self._parcel.refusal from self._parcel.refusal.__cause__
            raise


def _reply_of(future: Future[Reply], job: Job) -> Reply:
    # Dask has already tried this point on several workers, and each of them died.
    if type(future.exception()).__name__ == "KilledWorker":
        return Reply(job.number, loss=Loss("it killed its worker"))
    return future.result()
