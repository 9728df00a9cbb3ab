"""The fields of a program's input file, and the numbers that they can hold.

As in PEST, the value that a field holds is the point: the program never sees another.
"""

from __future__ import annotations

import decimal
import math
import numbers
import os
import re
from dataclasses import dataclass
from typing import Any

# Python's own mini-language, less what groups digits or changes a number's meaning.
_FORMAT = re.compile(
    r"(?:.?[<>=^])?[-+ ]?#?0?(?P<width>\d+)?(?:\.(?P<precision>\d+))?(?P<type>[deEfFgGs])?"
)
_DEFAULT_PRECISION = 6
_DIGITS_OF_A_FLOAT = 17
_EXACT = decimal.Context(prec=decimal.MAX_PREC, traps=[])


@dataclass(frozen=True)
class Digits:
    """The numbers with at most so many decimals, and at most so many significant digits."""

    decimals: float = math.inf
    significant: float = math.inf

    def __and__(self, other: Digits) -> Digits:
        """The numbers that both hold."""
        return Digits(min(self.decimals, other.decimals), min(self.significant, other.significant))

    def spacing(self, value: float) -> float:
        """Between these numbers, near `value`. Significant digits have none at 0."""
        return float(10.0 ** self._last_place(value))

    def nearest(self, value: float) -> float:
        return self._rounded(value, decimal.ROUND_HALF_EVEN)

    def at_least(self, limit: float) -> float:
        return self._rounded(limit, decimal.ROUND_CEILING)

    def at_most(self, limit: float) -> float:
        return self._rounded(limit, decimal.ROUND_FLOOR)

    def neighbours(self, value: float) -> tuple[float, float]:
        below, above = math.nextafter(value, -math.inf), math.nextafter(value, math.inf)
        return self.at_most(below), self.at_least(above)

    def _last_place(self, value: float) -> float:
        first = _decimal(value).adjusted() if value else -math.inf
        return max(-self.decimals, first + 1 - self.significant)

    def _rounded(self, value: float, rounding: str) -> float:
        if not (value and math.isfinite(value)):
            return value + 0.0
        unit = decimal.Decimal((0, (1,), int(self._last_place(value))))
        return float(_decimal(value).quantize(unit, rounding, _EXACT)) + 0.0


def _decimal(value: float) -> decimal.Decimal:
    """By its shortest digits, so that 0.1 counts as having one."""
    return decimal.Decimal(repr(float(value)))


@dataclass(frozen=True)
class Field:
    """`{{ name:format }}` in a template."""

    name: str
    format: str = ""
    width: int | None = None
    digits: Digits | None = None
    """None if it holds every digit."""
    type: str = ""

    @classmethod
    def parse(cls, name: str, format: str) -> Field:
        parts = _FORMAT.fullmatch(format)
        if parts is None or (parts["type"] == "d" and parts["precision"]):
            raise ValueError(
                f"The field {cls(name, format)} has an unknown format. Use one such as 10.4g, "
                "12.5e, 8.3f or 5d, or none to write every digit."
            )
        width = int(parts["width"]) if parts["width"] else None
        precision = int(parts["precision"]) if parts["precision"] else None
        kind = (parts["type"] or "").lower()
        return cls(name, format, width, _digits_of(kind, precision), kind)

    def __str__(self) -> str:
        return "{{ " + self.name + f":{self.format}" * bool(self.format) + " }}"

    def text(self, value: Any) -> str:
        """Raises ValueError rather than shift a column."""
        try:
            text = format(self._plain(value), self.format)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"The field {self} cannot hold {value!r}. Give it a finite number or text, and a "
                "format of that kind."
            ) from None
        if self.width is not None and len(text) > self.width:
            raise ValueError(
                f"{text!r} is too wide for the field {self}. Widen the field, give it fewer "
                "digits, or narrow the bounds."
            )
        return text

    def _plain(self, value: Any) -> str | float:
        if isinstance(value, str | os.PathLike):
            return os.fsdecode(value)
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise TypeError(value)
        if self.type == "d" or (isinstance(value, numbers.Integral) and self.digits is None):
            return int(value) if isinstance(value, numbers.Integral) else round(float(value))
        return float(value) + 0.0


def _digits_of(kind: str, precision: int | None) -> Digits | None:
    if kind == "s" or (not kind and precision is None):
        return None
    if kind == "d":
        return Digits(decimals=0)
    precision = _DEFAULT_PRECISION if precision is None else precision
    if kind == "f":
        return Digits(decimals=precision)
    significant = precision + 1 if kind == "e" else max(precision, 1)
    return Digits(significant=significant) if significant < _DIGITS_OF_A_FLOAT else None
