"""A free Var's bounds, start and scale."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_fle.core.fields import Digits
from pyomo_fle.model.graph import Node, NotFinite
from pyomo_fle.model.lattice import Lattice, lattice_of, open_ends
from pyomo_fle.model.operations import as_float
from pyomo_fle.model.reader import Reader
from pyomo_fle.model.rows import Row, infeasible

# Bounds further apart than this, relatively, stand for "no bound": their middle means nothing.
_WIDEST_MEANINGFUL_RANGE = 1e6
# A Var stays this share of its size away from an open end: no more than a linear row's rounding.
_GAP = 1e-14


@dataclass(frozen=True, slots=True)
class Limit:
    """A bound, and the constraint that it comes from, if it is not the Var's own."""

    value: float
    row: Row | None = None
    slope: float = 1.0
    """By how much the row is violated for each unit past the bound."""


class Variable:
    """A Var that is not fixed. Its limits tighten as constraints turn out to be bounds."""

    __slots__ = ("_open", "_own", "digits", "lattice", "lower", "name", "node", "upper", "var")

    def __init__(
        self, node: Node, var: Any, reader: Reader, lattice: Lattice | None, ends: tuple[float, ...]
    ) -> None:
        self.lattice, self._open = lattice, ends
        self.digits: Digits | None = None
        """What the fields of input files hold of a continuous Var, if not every digit."""
        self.node, self.var, self.name = node, var, str(var.name)
        self._own = _bounds(var, reader)
        self.lower, self.upper = map(Limit, self._own)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value within the limits that the Var may take."""
        return self._allowed(self.lower.value, self.upper.value)

    @property
    def inner_bounds(self) -> tuple[float, float]:
        """The bounds, but just inside one that the domain lacks, as PositiveReals does 0."""
        lower, upper = self.bounds
        if lower in self._open:
            lower = self._beside(lower, upper)
        if upper in self._open:
            upper = self._beside(upper, lower)
        return self._allowed(lower, upper)

    def _beside(self, end: float, other: float) -> float:
        size = abs(as_float(self.var.value) - end) if self.var.value is not None else 0.0
        size = min(size if 0 < size < math.inf else 1.0, abs(other - end))
        return end + math.copysign(max(_GAP * size, math.ulp(end)), other - end)

    @property
    def is_whole(self) -> bool:
        return self.lattice is not None and self.lattice.is_whole

    def typed(self, value: float) -> float:
        """As a black box and the Var itself are given it: an int if all its values are whole."""
        return int(value) if self.is_whole and value.is_integer() else value

    @property
    def is_bounded(self) -> bool:
        return self.bounds != (-math.inf, math.inf)

    def tighten(self, row: Row, slope: float, offset: float) -> None:
        """Take in a row whose body is `slope * variable + offset`."""
        lower, upper = sorted((limit - offset) / slope + 0.0 for limit in (row.lower, row.upper))
        if lower > self.lower.value:
            self.lower = Limit(lower, row, abs(slope))
        if upper < self.upper.value:
            self.upper = Limit(upper, row, abs(slope))

    def only_value(self, tolerance: float) -> float | None:
        """The value to hold, if the limits leave no room. Raises if they contradict each other."""
        first, last = self.bounds
        if first < last:
            return None
        if first == last and first not in self._open:
            return first
        lower, upper = self.lower.value, self.upper.value
        least, most = self._allowed(*self._own)
        value = self.nearest(min(max((lower + upper) / 2, least), most))
        violation = max(self.lower.slope * (lower - value), self.upper.slope * (value - upper))
        if least <= most and violation <= tolerance and value not in self._open:
            return value
        limits = (
            f"The Var {self.name!r} must be at least {lower:.12g} ({_source(self.lower)}) "
            f"and at most {upper:.12g} ({_source(self.upper)})"
        )
        if self.digits and lower <= upper:
            raise ValueError(
                f"{limits}, and its field in an input file holds no such value. Give the field "
                "more digits, or no format."
            )
        raise infeasible(f"{limits}{', and its domain has no such value' * (lower <= upper)}.")

    def limit_rows(self) -> Iterator[Row]:
        """The limits as constraints, for a variable that leaves the search."""
        lower, upper = self.lower, self.upper
        if lower.value > -math.inf:
            yield lower.row or self._bound_row("lower", lower.value, math.inf)
        if upper.value < math.inf and (upper.row is None or upper.row is not lower.row):
            yield upper.row or self._bound_row("upper", -math.inf, upper.value)

    def own_rows(self) -> Iterator[Row]:
        """The Var's own bounds, whether or not a constraint is tighter."""
        lower, upper = self._own
        if lower > -math.inf:
            yield self._bound_row("lower", lower, math.inf)
        if upper < math.inf:
            yield self._bound_row("upper", -math.inf, upper)

    def _bound_row(self, side: str, lower: float, upper: float) -> Row:
        return Row(f"{side} bound of {self.name}", self.node, lower, upper, source=self.var)

    def start(self) -> float:
        """The allowed value nearest to the Var's. Without one, a point well inside the bounds."""
        return self.nearest(self._start_in_bounds())

    def nearest(self, value: float) -> float:
        """Of the values that the domain has, and that the Var's fields hold."""
        grid = self.lattice or self.digits
        return value if grid is None else grid.nearest(value)

    def _allowed(self, lower: float, upper: float) -> tuple[float, float]:
        grid = self.lattice or self.digits
        return (lower, upper) if grid is None else (grid.at_least(lower), grid.at_most(upper))

    def _start_in_bounds(self) -> float:
        (lower, upper), value = self.bounds, self.var.value
        if value is not None:
            start = min(max(as_float(value), lower), upper)
            if not math.isfinite(start):
                raise ValueError(
                    f"The Var {self.name!r} starts at {value}. Give it a finite value."
                )
            return start
        nearest = min(max(0.0, lower), upper)
        size = max(1.0, abs(nearest))
        if upper - lower <= _WIDEST_MEANINGFUL_RANGE * size:
            return lower + (upper - lower) / 2
        if lower < 0 < upper:
            return 0.0
        return nearest + max(1.0, size / 10) * (1 if nearest == lower else -1)


def check_fixed(var: Any, reader: Reader, tolerance: float) -> None:
    """A Var fixed outside its bounds or its domain makes the model infeasible."""
    if not var.is_numeric_type():
        return
    fault = f"The Var {var.name!r} is fixed at {var.value}, outside its"
    if isinstance(var.value, numbers.Real):
        (lower, upper), value = _bounds(var, reader), as_float(var.value)
        if max(lower - value, value - upper) > tolerance:
            raise infeasible(f"{fault} bounds ({lower:g}, {upper:g}).")
        if not math.isfinite(value):
            return  # It is judged where it is used, as a Param is.
    if var.value not in var.domain and not _is_near_domain(var, tolerance):
        raise infeasible(f"{fault} domain {var.domain.name}.")


def _is_near_domain(var: Any, tolerance: float) -> bool:
    """Other solvers leave a Binary at 0.9999999, and their values get fixed."""
    if not isinstance(var.value, numbers.Real):
        return False
    try:
        lattice, value = lattice_of(var), float(var.value)
    except ValueError:
        return False  # The domain has names, or gaps between intervals.
    if lattice is None:
        lower, upper = var.domain.bounds()
        end = lower if lower is not None and value <= lower else upper
        return end not in open_ends(var.domain)
    nearest = lattice.nearest(value)
    size = abs(nearest) if lattice.catalogue else lattice.step
    return abs(value - nearest) <= tolerance * size


def _bounds(var: Any, reader: Reader) -> tuple[float, float]:
    # Pyomo's `var.bounds` would run any black box in them.
    return _bound(var, var.lower, -math.inf, reader), _bound(var, var.upper, math.inf, reader)


def _bound(var: Any, expression: Any, absent: float, reader: Reader) -> float:
    if expression is not None and type(expression) not in (float, int):
        node = reader.read(expression, f"A bound of the Var {var.name!r}")
        if not reader.graph.is_constant(node):
            raise ValueError(
                f"A bound of the Var {var.name!r} calls a black box or has no value. "
                "Give a number, or state the bound as a Constraint."
            )
        expression = reader.graph.details[node]
    bound = absent if expression is None else as_float(np.asarray(expression).item())
    if not math.isfinite(bound) and bound != absent:
        raise NotFinite(f"The Var {var.name!r} has the bound {bound}. Give a finite one.")
    return bound


def _source(limit: Limit) -> str:
    return "its bound" if limit.row is None else f"the constraint {limit.row.name!r}"
