"""The values that options accept. Each takes text too, as the command line gives it."""

import math
import numbers
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Domain:
    description: str
    convert: Callable[[Any], Any]
    """Returns the value in its proper type, or raises ValueError or TypeError."""


def _checked(value: Any, holds: bool) -> Any:
    if not holds:
        raise ValueError(value)
    return value


def _real(value: Any) -> float:
    return float(_checked(value, not isinstance(value, bool)))


def real(description: str, holds: Callable[[float], bool]) -> Domain:
    return Domain(description, lambda value: _checked(_real(value), holds(_real(value))))


def integer(least: int) -> Domain:
    def convert(value: Any) -> int:
        exact = isinstance(value, numbers.Integral) or str(value).isdecimal()
        _checked(value, _real(value).is_integer() and _real(value) >= least)
        return int(value if exact else _real(value))

    return Domain(f"an integer of at least {least}", convert)


def one_of(*choices: str) -> Domain:
    description = "one of " + ", ".join(map(repr, choices))
    return Domain(description, lambda value: _checked(value, value in choices))


def _boolean(value: Any) -> bool:
    text = str(value).lower()
    _checked(value, text in ("true", "1", "yes", "false", "0", "no"))
    return text in ("true", "1", "yes")


def _table(value: Any) -> Any:
    if isinstance(value, str | bytes | os.PathLike):
        return PATH.convert(value)
    return _checked(value, isinstance(value, Iterable) or hasattr(value, "columns"))


BOOLEAN = Domain("True or False", _boolean)
FINITE = real("a finite number", math.isfinite)
POSITIVE = real("a positive number", lambda value: 0 < value < math.inf)
NON_NEGATIVE = real("a number of at least 0", lambda value: 0 <= value < math.inf)
FRACTION = real("a number between 0 and 1", lambda value: 0 < value < 1)
GROWTH = real("a number of at least 1", lambda value: 1 <= value < math.inf)
SECONDS = real("a positive number of seconds", lambda value: value > 0)
FUNCTION = Domain("a function", lambda value: _checked(value, callable(value)))
PATH = Domain("a file's path", lambda value: _checked(os.fsdecode(value), bool(value)))
TABLE = Domain("a file's path, a DataFrame, a dict of columns or a list of dicts", _table)
EXECUTOR = Domain(
    "a concurrent.futures.Executor", lambda value: _checked(value, hasattr(value, "submit"))
)
