"""What is known about the noise."""

import math
from statistics import fmean

import numpy as np

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive import tables
from pyomo_fle.engine.search import Search

# Only a value this many deviations below the best estimate is believed at once.
LUCK = 4.0

_SPACING = 1e-7
# A second table starts this many spacings away, clear of any kink at the iterate.
_SECOND_TABLE = 1000
# One table can be lucky, so noise is believed to fade only this much faster than the value.
_FASTEST_FADE = 0.3
# Noise may be proportional to the value if it is below the first share of it. The model allows
# for the second at most.
_PROPORTIONAL, _LARGEST_SHARE = 0.5, 0.05
_SHARE_GROWTH = 1.3
_LOCAL_TABLES = 2


class Noise:
    """Stated by the user, or measured on values very close together."""

    def __init__(self, units: Vector, stated: float | None) -> None:
        self.level = stated or 0.0
        """The standard deviation where it was last measured, or 0 if none showed."""
        self.share = 0.0
        """The noise relative to the value, which bounds how fast it grows uphill."""
        self.rounded = False
        """The values repeated, so their noise cannot be read from the table."""
        self.rippled = False
        """The level belongs to a ripple: the values are smooth close up."""
        self.stated = stated is not None
        self.measured_at = math.nan
        self._units = units

    @property
    def present(self) -> bool:
        return self.level > 0 or self.rounded

    @property
    def scattered(self) -> bool:
        """Values scatter however close together they are, so no single one can be trusted."""
        return self.level > 0 and not self.rippled

    @property
    def may_fade(self) -> bool:
        return 0 < self.level < _PROPORTIONAL * abs(self.measured_at)

    def measure(self, search: Search, value: float) -> None:
        """Tabulate the objective along a line from the iterate, where it gave `value`."""
        if self.stated:
            search.gateway.noise = self.level
        else:
            self._read(search, {0: Sample(search.x, value)}, size_rounding=False)

    def average(self, search: Search) -> None:
        """Measure afresh, and name the iterate the best point, with the table's mean as its value.

        This serves where there is no model to estimate either.
        """
        table = self._read(search, {}, size_rounding=True)
        if self.level and table:
            search.move(search.x, fmean(sample.objective for sample in table.values()))
            search.gateway.nominate(Sample(search.x, search.value), LUCK * self.level)

    def local_level(self, search: Search) -> float:
        """The deviation at the iterate, from fresh tables and nothing that went before."""
        if self.stated:
            return self.level
        search.gateway.step = StepKind.PROBE
        found = (tables.tabulate(search, self._stride(search), 1, {}) for _ in range(_LOCAL_TABLES))
        return math.sqrt(fmean(tables.scatter(table) ** 2 for table in found))

    def refine(self, level: float) -> None:
        """Adopt an estimate that rests on more points than a table."""
        if self.scattered and not self.stated:
            self.level = level

    def assume_ripple(self, level: float, value: float) -> None:
        self.level, self.rippled, self.measured_at = level, True, value

    def forget_ripple(self) -> None:
        self.level, self.rippled = 0.0, False

    def faded_level(self, value: float) -> float:
        """The least level to believe in at this value, from the last measurement."""
        fall = min(abs(value / self.measured_at), 1.0) if self.measured_at else 1.0
        return _FASTEST_FADE * self.level * fall if self.level else 0.0

    def _read(self, search: Search, known: tables.Table, size_rounding: bool) -> tables.Table:
        search.gateway.step = StepKind.PROBE
        stride = self._stride(search)
        table = tables.tabulate(search, stride, 1, known)
        if len(table) < tables.LENGTH or self.stated:
            self.measured_at = search.value
            return table
        self.rounded = tables.repeats(table)
        level = 0.0 if self.rounded else tables.scatter(table)
        if level and not self.level and not math.isnan(self.measured_at):
            level = min(level, tables.scatter(tables.tabulate(search, stride, _SECOND_TABLE, {})))
        if not level and (size_rounding or not self.rounded):
            level = tables.rounding_of_outputs(search, stride, table)
        value = next(iter(table.values())).objective
        self.level, self.measured_at = max(level, self.faded_level(value)), value
        share = self.level / max(abs(value), self.level / _LARGEST_SHARE) if self.level else 0.0
        if self.share:
            # A share that keeps growing as the value falls belongs to noise of a fixed size.
            share = min(math.hypot(self.share, share) / math.sqrt(2), _SHARE_GROWTH * self.share)
        self.share = share
        if self.level or not self.rounded:
            search.gateway.noise = self.level or None
        return table

    def _stride(self, search: Search) -> Vector:
        problem, x = search.problem, search.x
        sizes = np.minimum(np.maximum(np.abs(x), self._units), problem.upper - problem.lower)
        stride = _SPACING * sizes * search.random_direction()
        end = x + 2 * _SECOND_TABLE * stride
        return np.where(end == problem.clip(end), stride, -stride)
