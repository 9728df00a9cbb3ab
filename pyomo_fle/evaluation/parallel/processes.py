"""A pool of local processes, each of which can be ended alone.

loky starts them, since it needs no `__main__` guard. Its executor is not used: one death there
breaks the whole pool, and would lose the work of every neighbour.
"""

import math
import os
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from multiprocessing import Pipe, current_process
from multiprocessing.connection import wait

from loky import cpu_count
from loky.backend import get_context, utils

from pyomo_fle.core.deferral import WORKER_NAME
from pyomo_fle.core.program import Program
from pyomo_fle.evaluation.calls import Loss
from pyomo_fle.evaluation.parallel import shipping
from pyomo_fle.evaluation.parallel.jobs import Job, Raised, Reply, longest_wait, timed_out
from pyomo_fle.evaluation.parallel.worker import Notice, serve

# An idle worker gets this long to run its exit handlers, which may return a licence.
_GRACE_SECONDS = 2.0
_MOST_HANDLES_ON_WINDOWS = 63


class _Worker:
    def __init__(self, names: str) -> None:
        self.ready = False
        self.job: Job | None = None
        self.deadline = math.inf
        self.connection, far_end = Pipe()
        far_lifeline, self._lifeline = Pipe(duplex=False)
        self.process = get_context("loky").Process(
            target=serve, name=WORKER_NAME, args=(far_end, far_lifeline, names)
        )
        with far_end, far_lifeline:
            self.process.start()

    @property
    def idle(self) -> bool:
        return self.ready and self.job is None

    def kill(self) -> None:
        """End the process and all that it started. Safe to repeat."""
        if self._lifeline.closed:
            return
        # This walks the tree, so it finds children that have left the process group.
        can_walk = sys.platform == "win32" or utils.psutil or shutil.which("pgrep")
        if can_walk and self.process.is_alive():
            utils.kill_process_tree(self.process)
        if sys.platform != "win32":
            # The group also holds the orphans of a worker that crashed.
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
            if self.process.is_alive():
                os.kill(self.process.pid, signal.SIGKILL)
        self.process.join()
        self.connection.close()
        self._lifeline.close()

    def cause_of_death(self) -> str:
        self.process.join(_GRACE_SECONDS)
        code = self.process.exitcode
        with suppress(ValueError):
            return signal.Signals(-(code or 0)).name
        return f"exit code {code}"


class ProcessPool:
    """Processes start at the first wait, so a run that a journal replays in full starts none."""

    def __init__(self, program: Program, width: int) -> None:
        if current_process().daemon:
            raise ValueError(
                "`workers` and `evaluation_timeout` need processes, which this one may not start: "
                "it is a daemon, as those of multiprocessing.Pool are. Run on threads instead, "
                "with executor=concurrent.futures.ThreadPoolExecutor(4)."
            )
        if sys.platform == "win32" and width > _MOST_HANDLES_ON_WINDOWS:
            raise ValueError(
                f"workers={width} is more than the {_MOST_HANDLES_ON_WINDOWS} processes that "
                "Windows can wait for at once. Use fewer, or give `executor` a Dask Client or a "
                f"concurrent.futures.ThreadPoolExecutor({width})."
            )
        self.width = width
        self._program = program
        self._packed = shipping.pack(program)
        self._names = shipping.names_of(program)
        self._cores = cpu_count()
        self._workers: list[_Worker] = []

    def take(self, job: Job) -> bool:
        for worker in self._workers:
            # One that died while idle must not be blamed on this point.
            if worker.idle and worker.process.is_alive():
                with suppress(OSError):
                    worker.connection.send(job)
                    worker.job = job
                    worker.deadline = time.monotonic() + longest_wait(self._program, job)
                    return True
        return False

    def collect(self, patience: float) -> Iterator[Reply]:
        if patience > 0:
            self._start_workers()
        soonest = min((worker.deadline for worker in self._workers), default=math.inf)
        patience = max(0.0, min(patience, soonest - time.monotonic()))
        speaking = wait([worker.connection for worker in self._workers], patience)
        for worker in list(self._workers):
            reply = None
            # A forked child may hold the connection of a dead worker open.
            if worker.connection in speaking or not worker.process.is_alive():
                reply = self._hear(worker)
            elif worker.job and time.monotonic() > worker.deadline and not worker.connection.poll():
                reply = timed_out(worker.job)
                self._remove(worker)
            if reply is not None:
                yield reply

    def close(self) -> None:
        # The stack goes on killing through a second Ctrl-C.
        with ExitStack() as stack:
            for worker in self._workers:
                stack.callback(worker.kill)
            for worker in self._workers:
                if worker.idle:
                    worker.connection.close()
                else:
                    worker.kill()
            deadline = time.monotonic() + _GRACE_SECONDS
            for worker in self._workers:
                worker.process.join(max(0.0, deadline - time.monotonic()))

    def _start_workers(self) -> None:
        """One for each core at a time, so that the first can work while the others load."""
        starting = sum(not worker.ready for worker in self._workers)
        for _ in range(min(self.width - len(self._workers), self._cores - starting)):
            self._workers.append(_Worker(self._names))

    def _hear(self, worker: _Worker) -> Reply | None:
        try:
            message = worker.connection.recv() if worker.connection.poll() else None
            if message is Notice.WANTS_PROGRAM:
                worker.connection.send_bytes(self._packed)
        except (EOFError, OSError):
            message = None
        except KeyboardInterrupt:
            # Half a message may be left, and reading on would wait for ever.
            self._remove(worker)
            raise
        if message is None:
            return self._bury(worker)
        if isinstance(message, Raised):
            raise message.error
        if message is not Notice.WANTS_PROGRAM:
            worker.ready, worker.job, worker.deadline = True, None, math.inf
        return message if isinstance(message, Reply) else None

    def _bury(self, worker: _Worker) -> Reply | None:
        cause = worker.cause_of_death()
        self._remove(worker)
        if not worker.ready:
            raise RuntimeError(
                f"A worker process died ({cause}) while it loaded the black box {self._names}. "
                "Use fewer workers if memory ran out, or run on threads, with "
                "executor=concurrent.futures.ThreadPoolExecutor(4)."
            )
        if worker.job is None:
            return None
        return Reply(worker.job.number, loss=Loss(f"its worker process died ({cause})"))

    def _remove(self, worker: _Worker) -> None:
        worker.kill()
        self._workers.remove(worker)
