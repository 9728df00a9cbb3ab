"""Checks what the user's functions return."""

import math
import numbers
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_fle.core.program import Outputs


def one_number(value: Any, name: str) -> float:
    """The float that the black box `name` meant to return."""
    number = _to_float(value)
    if number is None:
        several = isinstance(value, Sequence | Mapping | np.ndarray) and not isinstance(value, str)
        hint = " For several outputs, wrap it with pyomo_fle.black_box." if several else ""
        raise TypeError(f"{_returned(name, value)}, but must return one real number.{hint}")
    return number


def several_numbers(value: Any, name: str, count: int, names: Sequence[str] = ()) -> Outputs:
    """The `count` floats in a sequence or an array, or under `names` in a mapping."""
    if isinstance(value, float | np.floating) and math.isnan(value):
        return (math.nan,) * count  # A failed run need not spell out each output.
    if names and set(names) <= set(getattr(value, "_fields", ())):
        value = value._asdict()
    items = _by_name(value, name, names) if names and hasattr(value, "keys") else _flat(value)
    if len(items) != count:
        plural = "s" * (count != 1)
        raise TypeError(f"{_returned(name, value)}, but must return {count} real number{plural}.")
    outputs = []
    for position, item in enumerate(items):
        number = item if type(item) is float else _to_float(item)
        if number is None:
            label = names[position] if names else position
            raise TypeError(f"{_returned(name, item)} as output {label!r}, not a real number.")
        outputs.append(number)
    return tuple(outputs)


def derivatives(row: Any, name: str, count: int) -> list[float]:
    """One derivative for each argument, and NaN for any that the user did not give."""
    if row is None:
        return [math.nan] * count
    if len(row) != count:
        raise TypeError(f"The gradient of {name!r} has {len(row)} entries for {count} arguments.")
    return [math.nan if (number := _to_float(item)) is None else number for item in row]


def _returned(name: str, value: Any) -> str:
    return f"The black box {name!r} returned {reprlib.repr(value)}"


def _to_float(value: Any) -> float | None:
    if isinstance(value, float | int):
        return float(value)
    if isinstance(value, np.ndarray):
        if np.ma.is_masked(value):
            return math.nan if value.size == 1 else None
        return _to_float(value.item()) if value.size == 1 else None
    if isinstance(value, list | tuple):
        return _to_float(value[0]) if len(value) == 1 else None
    is_complex = isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)
    if is_complex or isinstance(value, str | bytes):
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def _by_name(mapping: Any, name: str, names: Sequence[str]) -> list[Any]:
    missing = [key for key in names if key not in mapping]
    if missing:
        raise TypeError(f"{_returned(name, mapping)}, which lacks the output {missing[0]!r}.")
    return [mapping[key] for key in names]


def _flat(value: Any) -> Sequence[Any]:
    """The items in order, with those of any array or sequence among them."""
    items = _in_order(value)
    if all(type(item) is float for item in items):
        return items
    return [part for item in items for part in _in_order(item)]


def _in_order(value: Any) -> Sequence[Any]:
    if isinstance(value, list | tuple):
        return value
    if hasattr(value, "__array__"):
        array = np.ma.filled(value.astype(float), math.nan) if np.ma.isMA(value) else value
        return list(np.asarray(array).ravel().tolist())
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return value
    return [value]
