"""Sending a program to another process."""

import io
import marshal
import pickle
from types import CodeType
from typing import Any

import cloudpickle

from pyomo_fle.core.program import Program

_REMEDY = (
    "Create such objects inside the function, or run it on threads, with "
    "executor=concurrent.futures.ThreadPoolExecutor(4)."
)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: Any) -> Any:
        # cloudpickle drops the name of a script's file, which the user's traceback needs.
        if isinstance(item, CodeType):
            return marshal.loads, (marshal.dumps(item),)
        return super().reducer_override(item)


def pack(program: Program) -> bytes:
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(program)
    except Exception as error:
        raise ValueError(
            f"{_culprit(program)} cannot be sent to a worker process: {error}. {_REMEDY}"
        ) from error
    return buffer.getvalue()


def _culprit(program: Program) -> str:
    for box in program.boxes:
        try:
            cloudpickle.dumps(box)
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
