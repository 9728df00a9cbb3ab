"""The life of a local worker process, seen from inside."""

import gc
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from enum import Enum, auto
from multiprocessing.connection import Connection

from pyomo_fle.evaluation.keys import Keys
from pyomo_fle.evaluation.parallel import shipping
from pyomo_fle.evaluation.parallel.jobs import Raised, perform, seed_globals


class Notice(Enum):
    WANTS_PROGRAM = auto()
    READY = auto()


def serve(connection: Connection, lifeline: Connection, names: str) -> None:
    """Run jobs until the solving process closes the connection."""
    _detach(connection, lifeline)
    # Collecting the libraries' objects would be most of the time that it takes to exit.
    gc.freeze()
    with suppress(EOFError, ConnectionError):
        connection.send(Notice.WANTS_PROGRAM)
        try:
            program = shipping.unpack(connection.recv_bytes(), names)
        except ValueError as error:
            connection.send(Raised(error))
            return
        keys = Keys(program)
        connection.send(Notice.READY)
        while True:
            job = connection.recv()
            seed_globals(job)
            reply = perform(program, keys, job)
            _flush()
            connection.send(reply)


def _flush() -> None:
    """What a black box printed must survive a later kill."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()


def _detach(connection: Connection, lifeline: Connection) -> None:
    """Leave Ctrl-C to the solving process, and never outlive it, even if it is killed."""
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        # The programs that a black box starts join this new process group, and end with it.
        os.setsid()
        for end in (connection, lifeline):
            os.set_inheritable(end.fileno(), False)
    if sys.platform == "linux":
        _have_kernel_watch(lifeline.fileno())
    threading.Thread(target=_watch, args=(lifeline,), daemon=True).start()


def _watch(lifeline: Connection) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(os.getpid())], capture_output=True)
    else:
        os.killpg(os.getpid(), signal.SIGKILL)


if sys.platform == "linux":
    import fcntl

    def _have_kernel_watch(lifeline: int) -> None:
        """Compiled code that hangs with the interpreter's lock held would starve `_watch`."""
        with suppress(OSError):
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(lifeline, fcntl.F_SETFL, fcntl.fcntl(lifeline, fcntl.F_GETFL) | os.O_ASYNC)
