"""Moves black boxes' values by a few units in the last place, as another processor would.

A search then takes another path, so a test that holds only on one path fails. Workers import this
module, so it needs nothing heavy.
"""

import math
import random
from dataclasses import dataclass
from typing import Any

MOST_ULPS = 4
_ROUNDED_DIGITS = 12


def moved(value, seed):
    """The shift depends on the point only through its value, so that a plateau stays flat."""
    if not math.isfinite(value) or _is_rounded(value):
        return value
    ulps = random.Random(f"{seed} {value.hex()}").randint(-MOST_ULPS, MOST_ULPS)
    return value + ulps * math.ulp(value)


def but_for_last_digits(value):
    """Equal to a black box's value, whether that was moved or not."""
    from pytest import approx

    return approx(value, rel=4 * MOST_ULPS * math.ulp(1.0), abs=0)


def _is_rounded(value):
    """Short in decimal or in single precision: such a value is the same on every processor."""
    is_single = (math.frexp(value)[0] * 2**24).is_integer()
    return is_single or abs(float(f"{value:.{_ROUNDED_DIGITS}g}") - value) <= 2 * math.ulp(value)


@dataclass(frozen=True)
class _Moved:
    function: Any
    seed: int

    def __call__(self, arguments):
        return tuple(moved(float(value), self.seed) for value in self.function(arguments))


def move_every_box(patch, seed):
    from pyomo_fle.core.program import BlackBox

    make = BlackBox.__init__

    def make_moved(box, name, function, *others, **named):
        function = function if isinstance(function, _Moved) else _Moved(function, seed)
        make(box, name, function, *others, **named)

    patch.setattr(BlackBox, "__init__", make_moved)
