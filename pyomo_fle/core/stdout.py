"""Keeping one line that a compiled library prints out of the process's standard output."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Lock, Thread

_STDOUT, _CHUNK = 1, 1 << 16
# In seconds. A program that a simulator started meanwhile may hold the pipe for much longer.
_DRAINING = 0.1
# The descriptor belongs to the whole process. A fork may leave a lock held, so each has its own.
_locks: dict[int, Lock] = {}


@contextmanager
def without_line(line: bytes) -> Iterator[None]:
    """All else passes through, since a simulator may be printing in another thread."""
    with _locks.setdefault(os.getpid(), Lock()):
        try:
            original = os.dup(_STDOUT)
        except OSError:  # A process without a console has no such descriptor.
            yield
            return
        reading, writing = os.pipe()
        relay = Thread(target=_relay, args=(reading, os.dup(original), line), daemon=True)
        relay.start()
        os.dup2(writing, _STDOUT)
        os.close(writing)
        try:
            yield
        finally:
            ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
            os.dup2(original, _STDOUT)
            os.close(original)
            relay.join(_DRAINING)


def _relay(source: int, target: int, line: bytes) -> None:
    with suppress(OSError), open(source, "rb", buffering=0) as pipe, open(target, "wb") as output:
        while chunk := pipe.read(_CHUNK):
            # An unbuffered `puts` writes the line and its end separately.
            chunk += pipe.read(_CHUNK) if chunk.endswith(line) else b""
            output.write(chunk.replace(line + b"\r\n", b"").replace(line + b"\n", b""))
            output.flush()
