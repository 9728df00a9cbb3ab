"""The operations of a compiled model, on real numbers.

Each one passes NaN on, and raises one of `UNDEFINED` outside its domain.
"""

import math
import operator
from collections.abc import Callable, Sequence
from enum import IntEnum, auto
from functools import partial
from typing import Any

import numpy as np

UNDEFINED = (ArithmeticError, ValueError)

# A defined variable that misses a bound by this little, relatively, has only been rounded.
_ROUNDING = 1e-10


class Op(IntEnum):
    """The kinds of node. The comments say what a node's `detail` holds."""

    CONSTANT = auto()  # the value, of any type
    VARIABLE = auto()
    SUM = auto()
    PRODUCT = auto()
    QUOTIENT = auto()
    POWER = auto()
    FUNCTION = auto()  # its name in FUNCTIONS
    MAXIMUM = auto()
    COMPARISON = auto()  # its symbol in COMPARISONS
    BRANCH = auto()
    GATE = auto()  # the bounds outside which it turns its argument into NaN
    CALL = auto()  # the index of the black box
    OUTPUT = auto()  # the position among the outputs of its argument, a call


def as_float(number: Any) -> float:
    """Infinite for a number that is too large for a float."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _rounded(rounding: Callable[[float], int], number: float) -> float:
    return float(rounding(number)) if math.isfinite(number) else number


def _compare(relation: Callable[[Any, Any], bool], left: Any, right: Any) -> float:
    return math.nan if left != left or right != right else float(relation(left, right))


def _maximum(numbers: Sequence[float]) -> float:
    return math.nan if any(map(math.isnan, numbers)) else max(numbers)


def gate(bounds: tuple[float, float], number: float) -> float:
    """The number if it is inside the bounds, and NaN if it is not."""
    nearest = min(max(number, bounds[0]), bounds[1])
    return nearest if abs(number - nearest) <= _ROUNDING * max(1.0, abs(nearest)) else math.nan


_SMOOTH = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in _SMOOTH.split()},
    "floor": partial(_rounded, math.floor),
    "ceil": partial(_rounded, math.ceil),
}
COMPARISONS = {
    "<": partial(_compare, operator.lt),
    "<=": partial(_compare, operator.le),
    "==": partial(_compare, operator.eq),
    "!=": partial(_compare, operator.ne),
}
_BINARY: dict[Op, Callable[[Any, Any], Any]] = {
    Op.SUM: operator.add,
    Op.PRODUCT: operator.mul,
    Op.QUOTIENT: operator.truediv,
    Op.POWER: math.pow,
}


def implementation(op: Op, detail: Any, count: int) -> tuple[Callable[..., Any], bool]:
    """A function for a node with `count` arguments, and whether it takes two of them.

    Otherwise it takes one number, or one tuple of several.
    """
    if count == 2 and op in _BINARY:
        return _BINARY[op], True
    if op is Op.COMPARISON:
        return COMPARISONS[detail], True
    if op is Op.FUNCTION:
        return FUNCTIONS[detail], False
    if op is Op.GATE:
        return partial(gate, detail), False
    return (sum if op is Op.SUM else _maximum), False


def fold(op: Op, detail: Any, constants: Sequence[Any]) -> Any:
    """Compute with constants. Integers stay integers, as a black box may count with them."""
    # NumPy's scalars would warn where Python's raise.
    constants = [c.item() if isinstance(c, np.generic) else c for c in constants]
    if op is Op.FUNCTION and detail in ("floor", "ceil"):
        return getattr(math, detail)(constants[0])
    function, binary = implementation(op, detail, len(constants))
    result = function(*constants) if binary or len(constants) == 1 else function(constants)
    if op is Op.POWER and all(type(number) is int for number in constants) and constants[1] >= 0:
        return constants[0] ** constants[1]
    return result


def describe(op: Op, detail: Any, operands: Sequence[Any]) -> str:
    """An operation that has no value, in the user's notation."""
    shown = [f"{number:g}" for number in operands]
    if op is Op.POWER:
        return f"({shown[0]}) ** {shown[1]}"
    if op is Op.QUOTIENT:
        return " / ".join(shown)
    return f"{detail or op.name.lower()}({', '.join(shown)})"
