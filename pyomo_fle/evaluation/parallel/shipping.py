"""Sending a program to another process."""

import io
import marshal
import os
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from pyomo_fle.core.program import Program

_REMEDY = (
    "Create such objects inside the function, or run it on threads, with "
    "executor=concurrent.futures.ThreadPoolExecutor(4)."
)
# cloudpickle has one list, for all threads, of the modules that travel by value.
_REGISTRY_LOCK = threading.RLock()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, registrations: ExitStack) -> None:
        super().__init__(file)
        self._registrations = registrations
        self._modules_seen = set(cloudpickle.list_registry_pickle_by_value())

    def reducer_override(self, item: Any) -> Any:
        # cloudpickle drops the name of a script's file, which the user's traceback needs.
        if isinstance(item, CodeType):
            return marshal.loads, (marshal.dumps(item),)
        if isinstance(item, ModuleType):
            self._carry_if_stray(item.__name__)
        elif isinstance(item, FunctionType | type):
            self._carry_if_stray(item.__module__)
        return super().reducer_override(item)

    def _carry_if_stray(self, name: str) -> None:
        if name not in self._modules_seen:
            self._modules_seen.add(name)
            if _is_stray(name):
                self._registrations.enter_context(_by_value(sys.modules[name]))


def _is_stray(name: str) -> bool:
    """Whether `import` would miss this loaded source file, as when `pyomo solve` loaded it."""
    module = sys.modules.get(name)
    if name == "__main__" or not str(getattr(module, "__file__", "")).endswith(".py"):
        return False
    if getattr(module, "__name__", None) != name:
        return False
    top = name.partition(".")[0]
    origin = getattr(getattr(sys.modules.get(top), "__spec__", None), "origin", None)
    for finder in sys.meta_path:
        if hasattr(finder, "find_spec") and (spec := finder.find_spec(top, None)):
            return origin is not None and not _is_same_file(spec.origin, origin)
    return True


def _is_same_file(found: str | None, loaded: str) -> bool:
    return found is not None and os.path.realpath(found) == os.path.realpath(loaded)


@contextmanager
def _by_value(module: ModuleType) -> Iterator[None]:
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _dumps(item: Any) -> bytes:
    buffer = io.BytesIO()
    with _REGISTRY_LOCK, ExitStack() as registrations:
        _Pickler(buffer, registrations).dump(item)
    return buffer.getvalue()


def pack(program: Program) -> bytes:
    try:
        return _dumps(program)
    except Exception as error:
        raise ValueError(
            f"{_culprit(program)} cannot be sent to a worker process: {error}. {_REMEDY}"
        ) from error


def _culprit(program: Program) -> str:
    for box in program.boxes:
        try:
            _dumps(box)
        except Exception:
            origin = f" ({box.origin})" if box.origin else ""
            return f"The black box {box.name!r}{origin}, or something that it refers to,"
    return f"A constant argument of {names_of(program)}"


def names_of(program: Program) -> str:
    return " or ".join(repr(box.name) for box in program.boxes)


def unpack(packed: bytes, names: str) -> Program:
    try:
        program: Program = pickle.loads(packed)
    except Exception as error:
        raise ValueError(
            f"A worker process could not load the black box {names}: {type(error).__name__}: "
            f"{error}. Workers must be able to import its modules. {_REMEDY}"
        ) from error
    return program
