"""Tables of very close values, which show each output's regime and level of noise."""

from enum import IntEnum

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive, Record
from pyomo_fle.engine.evidence.lines import ROUNDOFF, by_degree, ray, size_of
from pyomo_fle.engine.numerics.matrices import Mask, Table, finite
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space

# In units. The stride widens while values repeat, which finds the steps of rounded output.
_STRIDE, _WIDENING, _LONGEST_STRIDE = 1e-7, 20.0, 0.5
# In strides. They are uneven, so that rounded values cannot lie on a line by chance.
_POSITIONS = np.array([1.0, 2.3, 3.1, 4.7, 5.9])
# Scatter below this share of the change along the table is no noise.
_NEGLIGIBLE = 1e-4
# Noise is as large at this share of the stride, where shape and kinks have shrunk away.
_CLOSE_UP = 1e-2
# Scatter above the first share of a value is shape if the change falls to the second share,
_LOUD, _QUIETER = 1e-2, 0.1
# at this share of the stride, where only variables at 0 still move.
_HAIR = 1e-50
# Steps below this share of the value are those of floating point.
_LEAST_STEP = 100 * ROUNDOFF


class Regime(IntEnum):
    EXACT = 0
    """Or so nearly that wider differences cope, as with a solver that iterates to a tolerance."""
    RIPPLED = 1
    """Smooth close up, but wavering from further away, as an adaptive integrator's output is."""
    STEPPED = 2
    """Constant close up: rounded output, trees and tables."""
    ROUGH = 3
    """Scattered however close the points, but the same at every visit."""
    RANDOM = 4


def observed(point: Point) -> Vector:
    """What a table holds: the objective, the nonlinear constraints and then the outputs."""
    return np.append(point.values, point.outputs)


class Tables:
    def __init__(self, space: Space, archive: Archive, rng: np.random.Generator) -> None:
        self._space, self._archive, self._rng = space, archive, rng
        self._first_output = space.layout.constraints.stop

    def read(self, centre: Record, known: Vector) -> tuple[Vector, Vector]:
        """The levels and the regimes here. Those that are `known` need less proof."""
        step, count = self._line(centre), 3 if known.any() else 2
        positions, changes, last = self._tabulate(centre, step, count)
        levels = _scatter(positions, changes, centre)
        regimes = np.where(known >= Regime.ROUGH, known, Regime.EXACT)
        if near := self._beside_zero(centre, step, levels):
            far = self._outputs(np.abs(changes).max(axis=0))
            loud = self._is_loud(levels, centre)
            if (np.abs(near.outputs - centre.outputs) < _QUIETER * far)[loud].any():
                # The unit was far too wide, and the table showed shape.
                close, rises, last = self._tabulate(centre, _HAIR * step, count)
                levels = _scatter(close, rises, centre)
            elif (np.abs(near.outputs - last.outputs) < _QUIETER * far)[loud].any():
                # One jump, such as a fixed cost, is no noise.
                positions, changes, last = self._tabulate(centre := near, step, count)
                levels = _scatter(positions, changes, centre)
        if (self._outputs(levels) > 0)[regimes == Regime.EXACT].any():
            levels, regimes = self._classify(last, step, levels, regimes)
        unmoved = (self._outputs(np.count_nonzero(changes, axis=0)) == 0) & np.isfinite(
            centre.outputs
        )
        if len(positions) > 1 and unmoved.any():
            levels = np.maximum(levels, self._measure_steps(centre, step, unmoved, regimes, known))
        return levels, regimes

    def deviations(self, centre: Record) -> Vector:
        """The outputs', from one full table."""
        positions, changes, _ = self._tabulate(centre, self._line(centre), len(_POSITIONS))
        return self._outputs(_scatter(positions, changes, centre))

    def _outputs(self, entries: np.ndarray) -> np.ndarray:
        return entries[self._first_output :]

    def _is_loud(self, levels: Vector, centre: Record) -> Mask:
        sizes = np.abs(centre.outputs)
        return np.asarray((self._outputs(levels) > _LOUD * sizes) & (sizes > 0))

    def _beside_zero(self, centre: Record, step: Vector, levels: Vector) -> Record | None:
        """A point a hair's breadth along a loud table, if that has moved a variable off 0.

        Its unit is a guess, and noise as loud as that would deafen the survey that corrects it.
        """
        if centre.x.all() or not self._is_loud(levels, centre).any():
            return None
        (near,) = self._archive.probe([centre.x + _HAIR * step], resample=True)
        return near if near.informs(centre) else None

    def _classify(
        self, beside: Record, step: Vector, levels: Vector, regimes: Vector
    ) -> tuple[Vector, Vector]:
        """Scatter is random if a repeat differs, and rough if it persists close up.

        Both are tried beside the centre, which may lie on a kink, or where proportional noise is 0.
        """
        for _ in range(2):
            (repeat,) = self._archive.probe([beside.x], resample=True)
            if repeat.informs(beside):
                break
        differences = np.abs(finite(observed(repeat) - observed(beside)))
        random = differences > ROUNDOFF * np.abs(observed(beside))
        levels = np.where(random, np.hypot(levels, differences / np.sqrt(2)) / np.sqrt(2), levels)
        regimes = np.where(self._outputs(random), Regime.RANDOM, regimes)
        doubtful = (self._outputs(levels) > 0) & (regimes == Regime.EXACT)
        if doubtful.any():
            positions, changes, _ = self._tabulate(beside, _CLOSE_UP * step, 3)
            close = self._outputs(_scatter(positions, changes, beside))
            persists = close > _CLOSE_UP * self._outputs(levels)
            steps = (np.diff(np.sort(changes, axis=0), axis=0) == 0).any(axis=0)
            regimes = np.where(doubtful & persists, Regime.ROUGH, regimes)
            regimes = np.where(doubtful & self._outputs(steps), Regime.STEPPED, regimes)
        return levels, regimes

    def _measure_steps(
        self, centre: Record, step: Vector, unmoved: Mask, regimes: Vector, known: Vector
    ) -> Vector:
        """Widen the table until these outputs move, and enter those with steps in `regimes`."""
        levels, factor, polytope = np.zeros(len(observed(centre))), _WIDENING, self._space.polytope
        while unmoved.any() and factor * _STRIDE <= _LONGEST_STRIDE:
            wide = ray(polytope, centre.x, factor * _POSITIONS[-1] * step) / _POSITIONS[-1]
            (far,) = self._archive.probe([centre.x + _POSITIONS[-1] * wide])
            changes = np.abs(finite(far.outputs - centre.outputs))
            moved = unmoved & (changes > _LEAST_STEP * np.abs(centre.outputs))
            unmoved, factor = unmoved & ~moved, factor * _WIDENING
            if moved.any() and not known[moved].all():
                # Beyond the rim of a plateau the values move freely.
                (beside,) = self._archive.probe([far.x - wide / _WIDENING**2])
                moved &= ~(np.abs(beside.outputs - far.outputs) > 0)
            if moved.any():
                positions, changes, _ = self._tabulate(centre, wide, len(_POSITIONS))
                # The other outputs' shape, over so wide a table, must not pass for the rows' noise.
                outputs = centre.outputs + changes[:, self._first_output :] * moved
                points = (Point.of_outputs(self._space.layout, centre.x, each) for each in outputs)
                changes = finite(np.array([observed(each) for each in points]) - observed(centre))
                found = size_of(by_degree(positions, changes)[3:])
                levels, regimes[moved] = np.maximum(levels, found), Regime.STEPPED
        return levels

    def _line(self, centre: Record) -> Vector:
        """A random feasible stride that moves all inputs, and that rounding does not spoil."""
        space = self._space
        stride = _STRIDE * np.sqrt(space.units * np.maximum(space.units, np.abs(centre.x)))
        longest = space.distance(stride) * _POSITIONS[-1]
        step = longest * space.units * space.random_direction(centre, self._rng)
        return ray(space.polytope, centre.x, step) / float(_POSITIONS[-1])

    def _tabulate(self, start: Record, step: Vector, count: int) -> tuple[Vector, Table, Record]:
        """The positions that have a value, from 0 on, the changes there, and the last point."""
        positions, records, tried = [0.0], [start], 0
        while len(positions) <= count and tried < len(_POSITIONS):
            batch = _POSITIONS[tried : tried + count + 1 - len(positions)]
            found = self._archive.probe(start.x + position * step for position in batch)
            for position, record in zip(batch, found, strict=True):
                if record.informs(start):
                    positions.append(position)
                    records.append(record)
            tried += len(batch)
        table = np.array([observed(record) for record in records])
        return np.array(positions), finite(table - table[0]), records[-1]


def _scatter(positions: Vector, changes: Table, centre: Point) -> Vector:
    """Each column's deviation from a straight line, or 0 if roundoff or the slope dwarfs it."""
    levels = size_of(by_degree(positions, changes)[2:])
    floor = np.maximum(
        _NEGLIGIBLE * np.abs(changes).max(axis=0), ROUNDOFF * np.abs(finite(observed(centre)))
    )
    return np.where(levels > floor, levels, 0.0)
