"""Takes a program's outputs from what it printed and wrote."""

import math
import re
import reprlib
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pyomo_fle.external.process import STDOUT, RunFailed
from pyomo_fle.external.text import printed
from pyomo_fle.model.returns import one_number

# Fortran writes D or Q for E, and leaves the letter out where the exponent has three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[dDeEqQ]([-+]?\d+)|([-+]\d{3}))?", re.ASCII)


@dataclass(frozen=True)
class Match:
    """The first group of a pattern's last match, or all of it if it has no group."""

    pattern: re.Pattern[str]
    file: str = STDOUT


Reading = Match | Callable[[Path], Any]


def read_outputs(readings: Mapping[str, Reading], directory: Path) -> list[float]:
    """Finite numbers, or else `RunFailed`."""

    @cache
    def text_of(file: str) -> str:
        try:
            return printed((directory / file).read_bytes())
        except FileNotFoundError:
            raise RunFailed(f"it wrote no file {file!r}") from None

    return [
        _matched(name, reading, text_of(reading.file))
        if isinstance(reading, Match)
        else _computed(name, reading, directory)
        for name, reading in readings.items()
    ]


def number_in(text: str) -> float:
    """NaN unless the text is one number."""
    parts = _NUMBER.fullmatch(text.strip())
    return float(f"{parts[1]}e{parts[2] or parts[3] or 0}") if parts else math.nan


def _matched(name: str, reading: Match, text: str) -> float:
    place = "standard output" if reading.file == STDOUT else repr(reading.file)
    last = deque(reading.pattern.finditer(text), maxlen=1)
    if not last:
        raise RunFailed(f"nothing in {place} matches the pattern of the output {name!r}")
    found = last[0][min(reading.pattern.groups, 1)] or ""
    if not math.isfinite(number := number_in(found)):
        raise RunFailed(
            f"the output {name!r} is {reprlib.repr(found)} in {place}, which is no finite number"
        )
    return number


def _computed(name: str, function: Callable[[Path], Any], directory: Path) -> float:
    try:
        value = function(directory)
    except Exception as error:
        cause = f"the function of the output {name!r} raised {type(error).__name__}: {error}"
        raise RunFailed(cause) from error
    try:
        number = number_in(value) if isinstance(value, str) else one_number(value, name)
    except TypeError:
        number = math.nan
    if not math.isfinite(number):
        raise RunFailed(f"the function of the output {name!r} returned {reprlib.repr(value)}")
    return number
