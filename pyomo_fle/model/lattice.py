"""The values that a discrete Var may take."""

import math
import numbers
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo_fle.core.problem import Discrete
from pyomo_fle.model.operations import as_float
from pyomo_fle.model.rows import infeasible

# A limit that misses an allowed value by this little, relatively, has only been rounded.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Lattice:
    """As in `Discrete`. Where no value qualifies, the methods give an infinity."""

    origin: float = 0.0
    step: float = 1.0
    catalogue: tuple[float, ...] = ()

    @cached_property
    def is_whole(self) -> bool:
        return all(value.is_integer() for value in self.catalogue or (self.origin, self.step))

    def at_least(self, limit: float) -> float:
        if not math.isfinite(limit):
            return self.catalogue[0] if self.catalogue and limit < 0 else limit
        limit -= self._rounding(limit)
        if not self.catalogue:
            return self.origin + math.ceil((limit - self.origin) / self.step) * self.step
        position = bisect_left(self.catalogue, limit)
        return self.catalogue[position] if position < len(self.catalogue) else math.inf

    def at_most(self, limit: float) -> float:
        if not math.isfinite(limit):
            return self.catalogue[-1] if self.catalogue and limit > 0 else limit
        limit += self._rounding(limit)
        if not self.catalogue:
            return self.origin + math.floor((limit - self.origin) / self.step) * self.step
        position = bisect_right(self.catalogue, limit)
        return self.catalogue[position - 1] if position else -math.inf

    def nearest(self, value: float) -> float:
        return min(self.at_most(value), self.at_least(value), key=lambda near: abs(near - value))

    def of_variable(self, index: int, lower: float, upper: float) -> Discrete:
        within = tuple(value for value in self.catalogue if lower <= value <= upper)
        return Discrete(index, self.origin, self.step, within)

    def _rounding(self, limit: float) -> float:
        if self.catalogue:
            return _ROUNDING * abs(limit)
        return min(_ROUNDING * max(abs(limit), self.step), self.step / 4)


def open_ends(domain: Any) -> tuple[float, ...]:
    """The finite ends that an interval lacks, such as 0 for PositiveReals."""
    if domain.isfinite():
        return ()
    return tuple(
        as_float(end)
        for part in domain.ranges()
        if hasattr(part, "closed")
        for end, closed in zip((part.start, part.end), part.closed, strict=True)
        if not closed and math.isfinite(as_float(end))
    )


def lattice_of(var: Any) -> Lattice | None:
    """None if the Var is continuous."""
    domain = var.domain
    if domain.isfinite() and not any(True for _ in domain):  # Its length may overflow.
        raise infeasible(f"The Var {var.name!r} has an empty domain.")
    if not domain.isfinite() and var.is_continuous():
        return None
    ranges = list(domain.ranges())
    values = [getattr(part, "start", None) for part in ranges]
    if all(isinstance(value, numbers.Real) for value in values):
        if not all(math.isfinite(as_float(value)) for value in values):
            raise ValueError(
                f"The Var {var.name!r} has the domain {domain.name!r}, which holds a number that "
                "is infinite, NaN or too large for a float. Take that number out."
            )
        origin, step = float(ranges[0].start), float(domain.get_interval()[2] or 0)
        if step and origin.is_integer() and step.is_integer():
            return Lattice(origin % step, step)
        if step and len(ranges) == 1:
            return Lattice(origin, step)
        if domain.isfinite():
            return Lattice(catalogue=tuple(sorted(map(float, domain))))
    raise ValueError(
        f"The Var {var.name!r} has the domain {domain}, which fle cannot search. Give it an "
        "interval, a RangeSet or a finite Set of numbers. State a choice among names, or among "
        "intervals, with a Binary for each."
    )
