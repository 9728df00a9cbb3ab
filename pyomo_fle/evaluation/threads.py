"""One BLAS thread for the solver's own algebra, and the user's setting for the black boxes.

The solver's matrices are small. On a busy machine, threads that wait for each other can make them
fifty times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_Counts = list[tuple[Any, int]]


@cache
def _controllers() -> tuple[Any, Any]:
    """That of the BLAS libraries, and one that controls nothing."""
    # SciPy has a BLAS of its own, which must be loaded to be found.
    import scipy.linalg  # noqa: F401

    controller = ThreadpoolController()
    return controller.select(user_api="blas"), controller.select(user_api=[])


def _apply(counts: _Counts) -> None:
    if not counts:
        return
    # From threadpoolctl 3.8 on, a thread that has set OpenBLAS keeps all others from doing so,
    # until it leaves a `limit` block. With no libraries, leaving it changes nothing else.
    with _controllers()[1].limit():
        for library, count in counts:
            library.set_num_threads(count)


class _Setting:
    """The user's holds while any solve runs their code, and once a solve has ended.

    Some libraries keep one for the process and others one for each thread. So any thread lifts
    the limit when it needs to, and the one that set it does so again for itself.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solves = self._calls = 0
        self._users: _Counts | None = None
        self._by_thread: dict[int, _Counts] = {}

    def count(self, solves: int, calls: int) -> None:
        with self._lock:
            self._solves, self._calls = self._solves + solves, self._calls + calls
            if solves < 0 or calls > 0:
                own = self._by_thread.pop(threading.get_ident(), [])
                _apply(own or self._users or [])
                self._users = None
            elif self._solves and not self._calls and self._users is None:
                counts = ((one, one.get_num_threads()) for one in _controllers()[0].lib_controllers)
                self._users = [(library, count) for library, count in counts if count > 1]
                self._by_thread[threading.get_ident()] = self._users
                _apply([(library, 1) for library, _ in self._users])


_SETTING = _Setting()


@contextmanager
def _counted(solves: int, calls: int) -> Iterator[None]:
    _SETTING.count(solves, calls)
    try:
        yield
    finally:
        _SETTING.count(-solves, -calls)


def solver_threads() -> AbstractContextManager[None]:
    return _counted(solves=1, calls=0)


def user_threads() -> AbstractContextManager[None]:
    return _counted(solves=0, calls=1)
