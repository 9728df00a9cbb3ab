"""Difference tables of very close values, which show each output's regime and level of noise.

The idea is that of Moré and Wild, "Estimating computational noise" (2011).
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive, Record
from pyomo_fle.engine.evidence.lines import ROUNDOFF, by_degree, ray, size_of
from pyomo_fle.engine.evidence.rounding import rounding_errors
from pyomo_fle.engine.numerics.matrices import Mask, Table, finite
from pyomo_fle.engine.space.space import Space

# In units. The stride widens while values repeat, which finds the steps of rounded output.
_STRIDE, _WIDENING, _LONGEST_STRIDE = 1e-7, 20.0, 0.5
# At so many strides, outputs of five digits or more show their last one.
_DIGITS_SHOW = 1e4
# In strides. They are uneven, so that rounded values cannot lie on a line by chance.
_POSITIONS = np.array([1.0, 2.3, 3.1, 4.7, 5.9])
# Scatter below this share of the change along the table is no noise.
_NEGLIGIBLE = 1e-4
# Noise is as large at this share of the stride, where shape and kinks have shrunk away.
_CLOSE_UP = 1e-2
# A table is long if it changes an output by this share.
_LONG = 1e-2
# A cautious stride is this share of each variable, and at 0 that share of the usual stride.
_CAUTIOUS, _HAIR = 1e-6, 1e-20
# Steps below this share of the value are those of floating point.
_LEAST_STEP = 100 * ROUNDOFF


class Regime(IntEnum):
    EXACT = 0
    """Or so nearly that wider differences cope, as with a solver that iterates to a tolerance."""
    ROUNDED = 1
    """To a last digit that the values themselves show, as a program prints them."""
    STEPPED = 2
    """Constant close up in any other way: trees, tables and counts."""
    ROUGH = 3
    """Scattered however close the points, but the same at every visit."""
    RANDOM = 4


class Reading(NamedTuple):
    """Each output's standard deviation and regime."""

    levels: Vector
    regimes: Vector


class _Table(NamedTuple):
    positions: Vector
    """Those that have a value, from 0 on."""
    changes: Table
    start: Record
    last: Record

    @property
    def scatter(self) -> Vector:
        """Each output's deviation from a straight line, or 0 if roundoff or the slope dwarfs it."""
        levels = size_of(by_degree(self.positions, self.changes)[2:])
        floor = np.maximum(_NEGLIGIBLE * self.spans, ROUNDOFF * np.abs(finite(self.start.outputs)))
        return np.where(levels > floor, levels, 0.0)

    @property
    def spans(self) -> Vector:
        return np.asarray(np.abs(self.changes).max(axis=0))

    @property
    def is_long(self) -> bool:
        """Whether it leads to quite other values, or to none."""
        sizes = np.abs(self.start.outputs)
        return self.last is self.start or bool(((self.spans > _LONG * sizes) & (sizes > 0)).any())


class Tables:
    def __init__(
        self, space: Space, archive: Archive, rng: np.random.Generator, repeatable: set[int]
    ) -> None:
        """It adds to `repeatable` the outputs that it sees repeat exactly."""
        self._space, self._archive, self._rng, self._repeatable = space, archive, rng, repeatable

    def read(self, centre: Record, known: Vector) -> Reading:
        """The regimes that are `known` need less proof."""
        written = bool(self._space.coordinates.resolution(centre.x).any())
        count = len(_POSITIONS) if written else 3 if known.any() else 2
        table, step = self._first_table(centre, count, written=written)
        levels, regimes = table.scatter, np.where(known >= Regime.ROUGH, known, Regime.EXACT)
        unmoved = (table.spans == 0) & np.isfinite(centre.outputs) & (len(table.positions) > 1)
        errors = self._rounding(table, step, unmoved & (regimes == Regime.EXACT))
        # No rounded values scatter by more than one step.
        rounded = ((levels > 0) | unmoved) & (levels < np.sqrt(12) * errors)
        regimes = np.where(rounded, Regime.ROUNDED, regimes)
        if (levels > 0)[regimes == Regime.EXACT].any():
            levels, regimes = self._classify(table.last, step, levels, regimes)
        if (unmoved & ~rounded).any():
            steps = self._measure_steps(table.start, step, unmoved & ~rounded, known)
            levels, regimes = np.maximum(levels, steps), np.where(steps, Regime.STEPPED, regimes)
        levels = np.where(regimes == Regime.ROUNDED, errors, levels)
        return Reading(levels * (regimes > Regime.EXACT), regimes)

    def _rounding(self, table: _Table, step: Vector, unmoved: Mask) -> Vector:
        """The errors of rounded outputs. Two points further out show those that have not moved."""
        changes, start = table.changes, table.start
        if unmoved.any() or not np.diff(changes, axis=0)[:, table.scatter > 0].all():
            wide = _DIGITS_SHOW * min(1.0, _STRIDE / self._space.distance(step)) * step
            changes = np.vstack([changes, self._tabulate(start, self._ray(start, wide), 2).changes])
        return rounding_errors(start.outputs + changes)

    def deviations(self, centre: Record) -> Vector:
        """From one full table. Outputs that are known to scatter need no variable to leave 0."""
        step = self._cautious(centre, self._line(centre), 0.0)
        return self._tabulate(centre, step, len(_POSITIONS)).scatter

    def wobble(self, centre: Record, stride: Vector) -> Vector:
        """Each output's deviation from a cubic, beside the centre, where a kink may lie."""
        table = self._tabulate(centre, self._ray(centre, stride), len(_POSITIONS))
        levels = size_of(by_degree(table.positions[1:], table.changes[1:])[4:])
        # A steep wall defies a cubic too, but only far out.
        levels = np.minimum(levels, np.abs(table.changes[1:]).min(axis=0, initial=np.inf))
        return np.where(levels > ROUNDOFF * np.abs(finite(centre.outputs)), levels, 0.0)

    def _first_table(self, centre: Record, count: int, *, written: bool) -> tuple[_Table, Vector]:
        """A table and its stride.

        The unit of a variable at or near 0 may be decades too wide, and the value may jump as it
        leaves 0. Neither is noise, so a table that changes much is taken again without them.
        """
        step = self._line(centre)
        table = self._tabulate(centre, step, count)
        if table.is_long and not written and (np.abs(step) > _CAUTIOUS * np.abs(centre.x)).any():
            cautious = self._cautious(centre, step, _HAIR)
            (beside,) = self._archive.probe([centre.x + cautious / 2])
            if beside.informs(centre):
                return self._tabulate(beside, cautious, count), cautious
        return table, step

    def _classify(self, beside: Record, step: Vector, levels: Vector, regimes: Vector) -> Reading:
        """Scatter is random if a repeat differs, and rough if it persists close up.

        Both are tried beside the centre, which may lie on a kink, or where proportional noise is 0.
        """
        repeat = beside
        for _ in range(0 if self._repeatable.issuperset(np.flatnonzero(levels).tolist()) else 2):
            (repeat,) = self._archive.probe([beside.x], resample=True)
            if repeat.informs(beside):
                break
        differences = np.abs(finite(repeat.outputs - beside.outputs))
        random = differences > ROUNDOFF * np.abs(beside.outputs)
        if repeat.informs(beside) and repeat is not beside:
            self._repeatable.update(np.flatnonzero(~random & np.isfinite(repeat.outputs)).tolist())
        # A box that no free variable moves is not run again, so its noise never shows in a step.
        random &= levels > 0
        levels = np.where(random, np.hypot(levels, differences / np.sqrt(2)) / np.sqrt(2), levels)
        regimes = np.where(random, Regime.RANDOM, regimes)
        doubtful = (levels > 0) & (regimes == Regime.EXACT)
        if doubtful.any():
            close = self._tabulate(beside, _CLOSE_UP * step, 3)
            persists = close.scatter > _CLOSE_UP * levels
            steps = (np.diff(np.sort(close.changes, axis=0), axis=0) == 0).any(axis=0)
            regimes = np.where(doubtful & persists, Regime.ROUGH, regimes)
            regimes = np.where(doubtful & steps, Regime.STEPPED, regimes)
        return Reading(levels, regimes)

    def _measure_steps(self, centre: Record, step: Vector, unmoved: Mask, known: Vector) -> Vector:
        """Widen the table until these outputs move. Those that have no steps get the level 0."""
        levels, factor = np.zeros(len(unmoved)), _WIDENING
        stride = min(self._space.distance(step), _STRIDE)
        while unmoved.any() and 0 < factor * stride <= _LONGEST_STRIDE:
            wide = self._ray(centre, factor * step)
            (far,) = self._archive.probe([centre.x + _POSITIONS[-1] * wide])
            changes = np.abs(finite(far.outputs - centre.outputs))
            moved = unmoved & (changes > _LEAST_STEP * np.abs(centre.outputs))
            unmoved, factor = unmoved & ~moved, factor * _WIDENING
            if moved.any() and not known[moved].all():
                # Beyond the rim of a plateau the values move freely.
                (beside,) = self._archive.probe([far.x - wide / _WIDENING**2])
                moved &= ~(np.abs(beside.outputs - far.outputs) > 0)
            if moved.any():
                table = self._tabulate(centre, wide, len(_POSITIONS))
                levels[moved] = size_of(by_degree(table.positions, table.changes[:, moved])[3:])
        return levels

    def _line(self, centre: Record) -> Vector:
        """A random feasible stride that moves all inputs, and that rounding does not spoil."""
        space = self._space
        stride = _STRIDE * np.sqrt(space.units * np.maximum(space.units, np.abs(centre.x)))
        direction = space.units * space.random_direction(centre, self._rng)
        step = space.distance(stride) * direction
        # Below the resolution of a program's fields, nothing would move.
        least = space.coordinates.resolution(centre.x)
        return self._ray(centre, np.copysign(np.maximum(np.abs(step), least), step))

    def _cautious(self, centre: Record, step: Vector, hair: float) -> Vector:
        most = np.maximum(_CAUTIOUS * np.abs(centre.x), hair * np.abs(step))
        return self._ray(centre, np.clip(step, -most, most))

    def _ray(self, start: Record, step: Vector) -> Vector:
        """A stride like this one, that keeps a whole table feasible."""
        last = float(_POSITIONS[-1])
        return ray(self._space.polytope, start.x, last * step) / last

    def _tabulate(self, start: Record, step: Vector, count: int) -> _Table:
        positions, records, tried = [0.0], [start], 0
        while len(positions) <= count and tried < len(_POSITIONS):
            batch = _POSITIONS[tried : tried + count + 1 - len(positions)]
            found = self._archive.probe(start.x + batch[:, None] * step)
            for position, record in zip(batch, found, strict=True):
                if record.informs(start):
                    positions.append(position)
                    records.append(record)
            tried += len(batch)
        outputs = np.array([record.outputs for record in records])
        return _Table(np.array(positions), finite(outputs - outputs[0]), start, records[-1])
