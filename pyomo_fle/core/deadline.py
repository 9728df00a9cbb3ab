"""The `evaluation_timeout` of the point that is running, for a box that can end its own work."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline = ContextVar[float | None]("deadline", default=None)


class Overdue(Exception):
    """A box has given up because its time is over. The message adds to the failure's reason."""


def seconds_left() -> float | None:
    """None if there is no limit."""
    deadline = _deadline.get()
    return None if deadline is None else max(0.0, deadline - time.monotonic())


@contextmanager
def due_in(seconds: float | None) -> Iterator[None]:
    token = _deadline.set(_deadline.get() if seconds is None else time.monotonic() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)
