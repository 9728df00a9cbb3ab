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


@cache
def _libraries() -> list[Any]:
    # SciPy has a BLAS of its own, which must be loaded to be found.
    import scipy.linalg  # noqa: F401

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Setting:
    """It belongs to the whole process, so the user's holds while any solve runs their code."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solves = self._calls = 0
        self._users: list[tuple[Any, int]] | None = None

    def count(self, solves: int, calls: int) -> None:
        with self._lock:
            self._solves, self._calls = self._solves + solves, self._calls + calls
            limited = self._solves > 0 and not self._calls
            if limited and self._users is None:
                counts = ((library, library.get_num_threads()) for library in _libraries())
                self._users = [(library, count) for library, count in counts if count > 1]
                for library, _ in self._users:
                    library.set_num_threads(1)
            elif not limited and self._users is not None:
                for library, count in self._users:
                    library.set_num_threads(count)
                self._users = None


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
