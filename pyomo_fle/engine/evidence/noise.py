"""What is believed of each output's noise, from one table of values to the next."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import hadamard

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import WINDOW, Archive, Record
from pyomo_fle.engine.evidence.lines import size_of
from pyomo_fle.engine.evidence.tables import Regime, Tables, observed
from pyomo_fle.engine.numerics.matrices import Mask, finite
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space

LUCK = 4.0
"""Only a value this many deviations below the best estimate is believed at once."""

# One table can be lucky, so noise is believed to fade only this much faster than the value.
_FASTEST_FADE = 0.3
# The model allows for noise of at most this share of the value, which may grow by this factor.
_LARGEST_SHARE, _SHARE_GROWTH = 0.05, 1.3
# Noise below this share of an output's change over a unit only spoils the last digits. The change
# is read from the nearest points that lie at least so many units away.
_FAINT, _AWAY = 1e-6, 0.03
# It must also be, or once have been, below this share of the objective.
_SLIGHT = 3e-5
# No table is lucky enough to show this many times too little.
_OVERSTATED = 30.0
# The rows' noise is found by shaking the outputs in so many orthogonal patterns.
_SHAKES = 8
_BEND_IN_DEVIATIONS = 6**0.5


_FINDINGS = {
    Regime.RIPPLED: "has a ripple",
    Regime.STEPPED: "is rounded, or changes in steps, with an error",
    Regime.ROUGH: "has repeatable noise",
    Regime.RANDOM: "has random noise",
}


class Noise:
    def __init__(
        self,
        space: Space,
        archive: Archive,
        gateway: Gateway,
        rng: np.random.Generator,
        stated: float | None,
    ) -> None:
        self._space, self._archive, self._gateway = space, archive, gateway
        self.tables = Tables(space, archive, rng)
        self.stated = stated
        self._first_output = space.layout.constraints.stop
        count = self._first_output + space.layout.output_count
        self._levels, self._shares, self._measured_at = np.zeros((3, count))
        self.regimes = np.zeros(space.layout.output_count, int)
        self.present = self.random = False
        self._random_rows = np.zeros(self._first_output, bool)
        self._noted, self._was_slight = self.regimes.copy(), False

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
        levels, regimes = self.tables.read(centre, self.regimes)
        levels = np.maximum(levels, self._outputs(self._faded(centre))) * (regimes > 0)
        self._adopt(np.append(self._in_rows(levels, centre), levels), regimes, centre)
        return self.present

    def is_overstated(self, deviation: float, centre: Record, prices: Vector) -> bool:
        """Whether fresh tables show far less noise in the Lagrangian than this."""
        if self.stated is not None or not deviation:
            return False
        rows = self._in_rows(self.tables.read(centre, self.regimes).levels, centre)
        return bool(_OVERSTATED * (rows[0] + np.abs(prices) @ rows[1:]) < deviation)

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

    def _outputs(self, entries: np.ndarray) -> np.ndarray:
        return entries[self._first_output :]

    def _in_rows(self, levels: Vector, centre: Point) -> Vector:
        """What the algebra makes of so much noise in the outputs."""
        if not levels.any():
            return np.zeros(self._first_output)
        # Where the patterns repeat, fixed random signs keep the outputs from adding up.
        signs = hadamard(_SHAKES)[:, np.arange(len(levels)) % _SHAKES]
        signs = signs * np.random.default_rng(0).choice([-1, 1], len(levels))
        layout = self._space.layout
        shaken = [Point.of_outputs(layout, centre.x, centre.outputs + e) for e in signs * levels]
        return size_of(finite(np.array([point.values for point in shaken]) - centre.values))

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
        loud_limits = LUCK * levels[1 : self._first_output] > space.ranking.tolerances
        if self.stated or self.regimes.max() == Regime.RIPPLED or loud_limits.any():
            return False
        # Units that are far too wide would make any noise look faint.
        self._was_slight |= bool(levels[0] <= _SLIGHT * abs(centre.objective))
        if not self._was_slight:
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
