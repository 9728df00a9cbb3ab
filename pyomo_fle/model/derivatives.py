"""The first and second derivatives of each operation by its operands, on arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.model.operations import Op
from pyomo_fle.model.paths import times

_Rule = Callable[[Vector, Vector], Any]
_LN10 = math.log(10)

# The two derivatives of y = f(x), from x and y.
_FUNCTIONS: dict[str, tuple[_Rule, _Rule]] = {
    "exp": (lambda x, y: y, lambda x, y: y),
    "log": (lambda x, y: 1 / x, lambda x, y: -1 / x**2),
    "log10": (lambda x, y: 1 / (_LN10 * x), lambda x, y: -1 / (_LN10 * x**2)),
    "sqrt": (lambda x, y: 0.5 / y, lambda x, y: -0.25 / y**3),
    "sin": (lambda x, y: np.cos(x), lambda x, y: -y),
    "cos": (lambda x, y: -np.sin(x), lambda x, y: -y),
    "tan": (lambda x, y: 1 + y**2, lambda x, y: 2 * y * (1 + y**2)),
    "asin": (lambda x, y: (1 - x**2) ** -0.5, lambda x, y: x * (1 - x**2) ** -1.5),
    "acos": (lambda x, y: -((1 - x**2) ** -0.5), lambda x, y: -x * (1 - x**2) ** -1.5),
    "atan": (lambda x, y: 1 / (1 + x**2), lambda x, y: -2 * x / (1 + x**2) ** 2),
    "sinh": (lambda x, y: np.cosh(x), lambda x, y: y),
    "cosh": (lambda x, y: np.sinh(x), lambda x, y: y),
    "tanh": (lambda x, y: np.cosh(x) ** -2, lambda x, y: -2 * y * np.cosh(x) ** -2),
    "asinh": (lambda x, y: (x**2 + 1) ** -0.5, lambda x, y: -x * (x**2 + 1) ** -1.5),
    "acosh": (lambda x, y: (x**2 - 1) ** -0.5, lambda x, y: -x * (x**2 - 1) ** -1.5),
    "atanh": (lambda x, y: 1 / (1 - x**2), lambda x, y: 2 * x / (1 - x**2) ** 2),
}


def first_derivative(op: Op, name: str | None, by: int, at: Sequence[Vector], y: Vector) -> Any:
    """The derivative of `y = op(*at)` by operand number `by`. A sum needs no operands."""
    if op is Op.SUM or op is Op.GATE:
        return 1.0
    if op is Op.PRODUCT:
        return at[1 - by]
    if op is Op.QUOTIENT:
        return -y / at[1] if by else 1 / at[1]
    if op is Op.POWER:
        base, exponent = at
        return times(y, np.log(base)) if by else times(exponent, base ** (exponent - 1))
    if op is Op.BRANCH and by:
        return (at[0] != 0) == (by == 1)
    if name in _FUNCTIONS:
        return _FUNCTIONS[name][0](at[0], y)
    return 0.0  # comparisons, conditions, floor and ceil


def curved_pairs(op: Op, name: str | None) -> Sequence[tuple[int, int]]:
    """The pairs of operands, in ascending order, by which a second derivative may not be zero."""
    if op is Op.PRODUCT:
        return ((0, 1),)
    if op is Op.QUOTIENT:
        return (0, 1), (1, 1)
    if op is Op.POWER:
        return (0, 0), (0, 1), (1, 1)
    return ((0, 0),) if name in _FUNCTIONS else ()


def second_derivative(
    op: Op, name: str | None, by: tuple[int, int], at: Sequence[Vector], y: Vector
) -> Any:
    """The second derivative of `y = op(*at)` by one of its `curved_pairs`."""
    if op is Op.PRODUCT:
        return 1.0
    if op is Op.QUOTIENT:
        return (2 * y if by == (1, 1) else -1.0) / at[1] ** 2
    if op is Op.POWER:
        base, exponent = at
        if by == (0, 0):
            return times(exponent * (exponent - 1), base ** (exponent - 2))
        if by == (1, 1):
            return times(y, np.log(base) ** 2)
        return times(base ** (exponent - 1), 1 + exponent * np.log(base))
    return _FUNCTIONS[str(name)][1](at[0], y)
