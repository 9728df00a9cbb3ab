"""The regime and the level of each output's noise, read from tables of very close values."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import WINDOW, Archive, Record
from pyomo_fle.engine.evidence.lines import ROUNDOFF, by_degree, ray, size_of
from pyomo_fle.engine.numerics.matrices import Mask, Table, finite
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space

LUCK = 4.0
"""Only a value this many deviations below the best estimate is believed at once."""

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
# One table can be lucky, so noise is believed to fade only this much faster than the value.
_FASTEST_FADE = 0.3
# The model allows for noise of at most this share of the value, which may grow by this factor.
_LARGEST_SHARE, _SHARE_GROWTH = 0.05, 1.3
# Noise below this share of an output's change over a unit only spoils the last digits. The change
# is read from the nearest points that lie at least so many units away.
_FAINT, _AWAY = 1e-6, 0.03
_BEND_IN_DEVIATIONS = 6**0.5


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


_FINDINGS = {
    Regime.RIPPLED: "has a ripple",
    Regime.STEPPED: "is rounded, or changes in steps, with an error",
    Regime.ROUGH: "has repeatable noise",
    Regime.RANDOM: "has random noise",
}


def observed(point: Point) -> Vector:
    """What `Noise` describes: the objective, the nonlinear constraints and then the outputs."""
    return np.append(point.values, point.outputs)


class Noise:
    def __init__(
        self,
        space: Space,
        archive: Archive,
        gateway: Gateway,
        rng: np.random.Generator,
        stated: float | None,
    ) -> None:
        self._space, self._archive, self._gateway, self._rng = space, archive, gateway, rng
        self.stated = stated
        self._first_output = space.layout.constraints.stop
        count = self._first_output + space.layout.output_count
        self._levels, self._shares, self._measured_at = np.zeros((3, count))
        self.regimes = np.zeros(space.layout.output_count, int)
        self.present = self.random = False
        self._random_rows = np.zeros(self._first_output, bool)
        self._noted = self.regimes.copy()

    @property
    def of_rows(self) -> Vector:
        """The standard deviation of the objective and of each constraint, when last measured."""
        return self._levels[: self._first_output]

    @property
    def of_outputs(self) -> Vector:
        return self._levels[self._first_output :]

    @property
    def shares(self) -> Vector:
        """Each output's noise relative to its value, which bounds how fast it grows uphill."""
        return self._shares[self._first_output :]

    @property
    def rippled(self) -> bool:
        return self.present and bool(self.regimes.max() == Regime.RIPPLED)

    @property
    def stepped(self) -> bool:
        return not self.random and bool((self.regimes == Regime.STEPPED).any())

    @property
    def random_rows(self) -> Mask:
        """Whether the objective and each constraint depend on a random output."""
        return self._random_rows.copy()

    def fall(self, centre: Point) -> Vector:
        """Each output's size, as a share of its size when the noise was last measured."""
        then = np.abs(self._measured_at[self._first_output :])
        return np.where(then > 2 * self.of_outputs, np.abs(centre.outputs) / then, 1.0)

    def measure(self, centre: Record) -> bool:
        """Tell whether any output is noisy. That costs two points if none is."""
        if self.stated == 0 or not self._space.layout.feeds_a_box.any():
            return False
        if self.stated and not len(centre.bodies):
            self._adopt(
                np.zeros(len(self._levels)), np.full_like(self.regimes, Regime.RANDOM), centre
            )
            return self.present
        step = self._line(centre)
        positions, changes, last = self._tabulate(centre, step, 3 if self.present else 2)
        levels = _scatter(positions, changes, centre)
        regimes = np.where(self.regimes >= Regime.ROUGH, self.regimes, Regime.EXACT)
        if self._oversteps(centre, step, changes, levels):
            close, rises, last = self._tabulate(centre, _HAIR * step, 2)
            levels = _scatter(close, rises, centre)
        if (self._outputs(levels) > 0)[regimes == Regime.EXACT].any():
            levels, regimes = self._classify(last, step, levels, regimes)
        unmoved = (self._outputs(np.count_nonzero(changes, axis=0)) == 0) & np.isfinite(
            centre.outputs
        )
        if len(positions) > 1 and unmoved.any():
            levels = np.maximum(levels, self._measure_steps(centre, step, unmoved, regimes))
        kept = np.append(np.full(self._first_output, regimes.any()), regimes > 0)
        self._adopt(np.maximum(levels, self._faded(centre)) * kept, regimes, centre)
        return self.present

    def reconsider(self, centre: Point) -> None:
        """New points may have shown that the noise is faint."""
        if self.present and self._is_faint(self._levels, centre):
            self.present = False
            self._adopt(self._levels, self.regimes, centre)

    def excuses(self, centre: Point, sides: Sequence[Point]) -> bool:
        """Allow for a jump between two close polls, if it is faint.

        An inner solver leaves such jumps here and there, so a table can miss them.
        """
        bends = finite(np.sum([observed(side) - observed(centre) for side in sides], axis=0))
        levels = np.maximum(self._levels, np.abs(bends) / _BEND_IN_DEVIATIONS)
        if faint := self.stated is None and self._is_faint(levels, centre):
            self._levels = levels
        return faint

    def inherit(self, earlier: "Noise") -> None:
        """Take over what another descent of this run has measured, in place of a table."""
        self._levels, self._shares = earlier._levels.copy(), earlier._shares.copy()
        self.regimes, self._noted = earlier.regimes.copy(), earlier._noted
        self._measured_at, self._random_rows = earlier._measured_at, earlier._random_rows
        self.present, self.random = earlier.present, earlier.random

    def refine(self, levels: Vector) -> None:
        """Adopt levels of the outputs that rest on more points than a table."""
        if self.stated is None:
            self._levels[self._first_output :] = np.where(self.regimes > 0, levels, 0.0)

    def refine_constraints(self, levels: Vector) -> None:
        """The same for the constraints whose noise is random."""
        rows = self._levels[1 : self._first_output]
        rows[:] = np.where(self._random_rows[1:] & (levels > 0), levels, rows)

    def assume_ripples(self, levels: Vector, centre: Point) -> None:
        levels = np.maximum(levels, self._faded(centre))
        self._adopt(levels, np.where(self._outputs(levels) > 0, Regime.RIPPLED, 0), centre)

    def forget(self, centre: Point) -> None:
        self._adopt(np.zeros(len(self._levels)), np.zeros_like(self.regimes), centre)

    def local_levels(self, centre: Record) -> Vector:
        """The outputs' deviations from a fresh table, and nothing that went before."""
        positions, changes, _ = self._tabulate(centre, self._line(centre), len(_POSITIONS))
        return self._outputs(_scatter(positions, changes, centre))

    def _outputs(self, entries: np.ndarray) -> np.ndarray:
        return entries[self._first_output :]

    def _oversteps(self, centre: Record, step: Vector, changes: Table, levels: Vector) -> bool:
        """Whether a loud table shows only that the unit of a variable at 0 is far too wide.

        Such a unit is a guess, and noise as loud as that would deafen the survey that corrects it.
        """
        sizes = np.abs(centre.outputs)
        loud = (self._outputs(levels) > _LOUD * sizes) & (sizes > 0)
        if self.present or not loud.any() or centre.x.all():
            return False
        (near,) = self._archive.probe([centre.x + _HAIR * step], resample=True)
        far = self._outputs(np.abs(changes).max(axis=0))
        return bool((np.abs(near.outputs - centre.outputs) < _QUIETER * far)[loud].any())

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
        self, centre: Record, step: Vector, unmoved: Mask, regimes: Vector
    ) -> Vector:
        """Widen the table until these outputs move, and enter those with steps in `regimes`."""
        levels, factor, polytope = np.zeros(len(self._levels)), _WIDENING, self._space.polytope
        while unmoved.any() and factor * _STRIDE <= _LONGEST_STRIDE:
            wide = ray(polytope, centre.x, factor * _POSITIONS[-1] * step) / _POSITIONS[-1]
            (far,) = self._archive.probe([centre.x + _POSITIONS[-1] * wide])
            changes = np.abs(finite(far.outputs - centre.outputs))
            moved = unmoved & (changes > _LEAST_STEP * np.abs(centre.outputs))
            unmoved, factor = unmoved & ~moved, factor * _WIDENING
            if moved.any() and not self.regimes[moved].all():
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

    def _faded(self, centre: Point) -> Vector:
        """The least levels to believe in here, from the last measurement."""
        fall = np.fmin(np.abs(observed(centre) / self._measured_at), 1.0)
        return np.asarray(_FASTEST_FADE * self._levels * fall)

    def _adopt(self, levels: Vector, regimes: Vector, centre: Point) -> None:
        if self.stated:
            levels, regimes = self._with_stated(levels, regimes, centre)
        values = finite(observed(centre))
        self._levels, self._measured_at = finite(levels), values
        self.regimes = np.where(self.of_outputs > 0, regimes, Regime.EXACT)
        self._report()
        # Noise that has mattered and now shrinks with the value is followed down.
        if self.regimes.any() and not self.present and self._is_faint(self._levels, centre):
            self.regimes = np.zeros_like(self.regimes)
        self.present = bool(self.regimes.any())
        self.random = bool((self.regimes == Regime.RANDOM).any())
        self._random_rows = self._space.layout.depend_on(self.regimes == Regime.RANDOM)
        shares = finite(self._levels / np.maximum(np.abs(values), self._levels / _LARGEST_SHARE))
        # A share that keeps growing as the value falls belongs to noise of a fixed size.
        steadied = np.minimum(np.hypot(self._shares, shares) / 2**0.5, _SHARE_GROWTH * self._shares)
        self._shares = np.where((self._shares > 0) & (shares > 0), steadied, shares)
        self._shares[self._first_output :] *= self.regimes > Regime.RIPPLED

    def _is_faint(self, levels: Vector, centre: Point) -> bool:
        space, records = self._space, self._archive.records[-WINDOW:]
        loud_limits = LUCK * levels[1 : self._first_output] > space.feasibility_tolerance
        if self.stated or self.regimes.max() == Regime.RIPPLED or loud_limits.any():
            return False
        distances = np.array([space.distance(record.x - centre.x) for record in records])
        away = [index for index in distances.argsort() if distances[index] > _AWAY]
        slopes = [
            np.abs(finite(records[index].outputs - centre.outputs)) / distances[index]
            for index in away[: space.dimension + 1]
        ]
        return bool(slopes and (self._outputs(levels) <= _FAINT * np.max(slopes, axis=0)).all())

    def _with_stated(self, levels: Vector, regimes: Vector, centre: Point) -> tuple[Vector, Vector]:
        """Share the stated noise among the objective's outputs."""
        layout = self._space.layout
        used = finite(layout.algebra.jacobian(centre.columns)[[0]].toarray())[0, layout.outputs]
        levels[0] = self.stated
        if used.any():
            self._outputs(levels)[used != 0] = levels[0] / np.linalg.norm(used)
        return levels, np.where((used != 0) & (regimes == Regime.EXACT), Regime.ROUGH, regimes)

    def _report(self) -> None:
        """The user learns of all noise, also where it is too faint to change the steps."""
        self._gateway.noise = self.stated or (self.regimes.any() and float(self._levels[0])) or None
        news = np.flatnonzero((self.regimes > 0) & (self.regimes != self._noted))
        for regime in np.unique(self.regimes[news]):
            outputs = news[self.regimes[news] == regime]
            self._gateway.note(
                f"{self._space.layout.describe(outputs)} {_FINDINGS[Regime(regime)]} "
                f"of about {self.of_outputs[outputs].max():.1g}."
            )
        self._noted[news] = self.regimes[news]


def _scatter(positions: Vector, changes: Table, centre: Point) -> Vector:
    """Each column's deviation from a straight line, or 0 if roundoff or the slope dwarfs it."""
    levels = size_of(by_degree(positions, changes)[2:])
    floor = np.maximum(
        _NEGLIGIBLE * np.abs(changes).max(axis=0), ROUNDOFF * np.abs(finite(observed(centre)))
    )
    return np.where(levels > floor, levels, 0.0)
