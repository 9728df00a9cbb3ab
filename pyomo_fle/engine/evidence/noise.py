"""How noisy each output is, here. Nothing else decides that.

The readings last for the solve, each with its place. A descent begins with the nearest, and reads
again where it has reason to. Noise is *present* only if it is loud enough to call for a model that
averages it. Fainter noise just widens differences, and raises the gain that counts.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive, Record
from pyomo_fle.engine.evidence.lines import size_of
from pyomo_fle.engine.evidence.rounding import rounding_errors
from pyomo_fle.engine.evidence.tables import Regime, Tables
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import Mask, finite
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space

LUCK = 3.5
"""How many deviations noise can explain. Two rounded values are never further off than that."""
FROM_THE_DRAW = 2.0
"""In deviations: a fit can be biased, so its estimate stays this near to the drawn value."""
FAINT_STEPS = 1e-4
"""Steps below this share of an output's variation leave differences good to about 1 %."""

# The same for noise that has no bound, and for any that has misled a step.
_FAINT = 1e-6
# One table can be lucky, so noise is believed to fade only this much faster than the value.
_FASTEST_FADE = 0.3
# The model allows for noise of at most this share of the value, which may grow by this factor.
_LARGEST_SHARE, _SHARE_GROWTH = 0.05, 1.3
# The rows' noise is found by shaking the outputs in so many orthogonal patterns. So many of the
# latest values show an output's last digit.
_SHAKES, _LATEST = 8, 8
_MOST_READINGS = 100

_FINDINGS = {
    Regime.ROUNDED: "is rounded, with an error",
    Regime.STEPPED: "is rounded, or changes in steps, with an error",
    Regime.ROUGH: "has repeatable noise",
    Regime.RANDOM: "has random noise",
}


class _Reading(NamedTuple):
    x: Vector
    """In the user's variables."""
    values: Vector
    """Of the outputs there. Like these, the other vectors have an entry for each."""
    levels: Vector
    regimes: Vector
    shares: Vector
    present: bool


@dataclass(eq=False)
class NoiseLog:
    """What one solve has learned of its noise."""

    readings: deque[_Reading] = field(default_factory=lambda: deque(maxlen=_MOST_READINGS))
    repeatable: set[int] = field(default_factory=set)
    """The outputs that have repeated exactly, and are not tested again."""
    noted: set[tuple[int, int]] = field(default_factory=set)
    """Each output with each regime that the user has been told of."""


class Noise:
    """One descent's view of the log."""

    def __init__(
        self,
        log: NoiseLog,
        space: Space,
        archive: Archive,
        gateway: Gateway,
        rng: np.random.Generator,
        stated: float | None,
    ) -> None:
        self._log, self._space, self._archive, self._gateway = log, space, archive, gateway
        self.tables = Tables(space, archive, rng, log.repeatable)
        self.stated = stated
        nothing = np.zeros(space.layout.output_count)
        self._here = _Reading(np.empty(0), nothing, nothing, nothing.astype(int), nothing, False)
        self.of_rows: Vector = np.zeros(space.layout.constraints.stop)
        """The standard deviation of the objective and of each constraint."""
        self.random_rows: Mask = np.zeros(len(self.of_rows), bool)
        """Whether each depends on an output whose random noise is present."""
        self._trusts_steps = True

    @property
    def is_known(self) -> bool:
        return bool(self._log.readings)

    @property
    def present(self) -> bool:
        return self._here.present

    @property
    def of_outputs(self) -> Vector:
        return self._here.levels

    @property
    def regimes(self) -> Vector:
        """Of each output. All count as exact unless noise is present."""
        return self._here.regimes * self.present

    @property
    def shares(self) -> Vector:
        """Each output's noise relative to its value, which bounds how fast it grows uphill."""
        return self._here.shares * (self.regimes > Regime.EXACT)

    @property
    def random(self) -> bool:
        return bool(self.present and self._here.regimes.max() == Regime.RANDOM)

    @property
    def stepped(self) -> bool:
        return not self.random and bool(_in_steps(self.regimes).any())

    @property
    def allowances(self) -> Vector:
        """For each constraint, the violation that the tolerance and the noise explain together."""
        return self._space.ranking.tolerances + LUCK * self.of_rows[1:]

    @property
    def margins(self) -> Vector:
        """How far inside its limit to aim, for a value that repeats to be shown inside."""
        errors = LUCK / 2 * self.of_rows[1:] * ~self.random_rows[1:]
        return np.where(errors > self._space.ranking.tolerances / 2, errors, 0.0)

    def blurs_limits(self, point: Point) -> Mask:
        """The constraints whose noise reaches from the point to their limits, or that it misses."""
        rows = self._space.problem.nonlinear
        slack = np.minimum(point.bodies - rows.lower, rows.upper - point.bodies)
        return np.asarray(slack <= 2 * self.allowances)

    def fall(self, centre: Point) -> Vector:
        """Each output's size, as a share of its size at the latest reading."""
        then = np.abs(self._here.values)
        return np.where(then > 2 * self.of_outputs, np.abs(centre.outputs) / then, 1.0)

    def distance(self, centre: Point) -> float:
        """From the latest reading, in units."""
        space = self._space
        return space.distance(centre.x - space.coordinates.from_user(self._here.x))

    def calmer_points(self, weights: Vector, most: float) -> list[Record]:
        """Where this descent has read at most so much noise in a weighted sum of the outputs."""
        places = (each.x for each in self._log.readings if length(weights * each.levels) <= most)
        own = (x for x in places if self._archive.holds(Sample(x, 0.0)))
        return self._archive.evaluate(map(self._space.coordinates.from_user, own))

    def recall(self, centre: Record) -> None:
        """Go by the solve's nearest reading, if it has any."""
        x = centre.sample.x

        def apart(reading: _Reading) -> float:
            return float(finite(np.abs(reading.x - x) / (np.abs(reading.x) + np.abs(x))).sum())

        if self.is_known:
            self._go_by(min(reversed(self._log.readings), key=apart), centre)

    def measure(self, centre: Record) -> bool:
        """Tell whether noise is present. That costs two points if there is none."""
        levels, regimes = self.of_outputs * 0, np.full_like(self.regimes, Regime.RANDOM)
        if self.stated == 0 or not len(self._space.directions(centre)):
            return False
        if not self.stated or len(centre.bodies):
            levels, regimes = self.tables.read(centre, self._here.regimes)
            faded = self._faded(centre) * (regimes != Regime.ROUNDED)
            levels = np.maximum(levels, faded) * (regimes > Regime.EXACT)
        self._adopt(levels, regimes, centre)
        return self.present

    def read_again(self, centre: Record) -> Vector:
        """Fresh levels of the outputs that repeat, from a table unless their digits tell."""
        unknown = ~np.isin(self._here.regimes, (Regime.EXACT, Regime.ROUNDED)) & (
            self.regimes != Regime.RANDOM
        )
        if self.stated is not None or not unknown.any():
            return self.of_outputs
        if _in_steps(self._here.regimes)[unknown].any():
            return np.where(
                unknown, self.tables.read(centre, self._here.regimes).levels, self.of_outputs
            )
        return np.where(unknown, self.tables.deviations(centre), self.of_outputs)

    def revise(self, levels: Vector, centre: Record) -> None:
        """Adopt levels that rest on more than a table."""
        if self.stated is None:
            self._adopt(levels * (self._here.regimes > Regime.EXACT), self._here.regimes, centre)

    def follow_digits(self, centre: Record) -> None:
        """The last of so many digits moves with the value. The latest values show it for free."""
        moved = (self._here.regimes == Regime.ROUNDED) & (
            np.abs(np.log2(np.abs(centre.outputs / self._here.values))) > 1
        )
        if moved.any():
            latest = np.array([record.outputs for record in self._archive.records[-_LATEST:]])
            errors = rounding_errors(latest)
            self.revise(
                np.where(
                    errors * (self._here.regimes == Regime.ROUNDED) > 0, errors, self.of_outputs
                ),
                centre,
            )

    def reconsider(self, centre: Record) -> None:
        """New points may have shown that the noise is faint."""
        if self.present and self._is_faint(self._here, centre):
            self._record(self._here._replace(present=False), centre)

    def distrust_steps(self) -> None:
        """Differences across them have misled a step, so only far fainter ones are let pass."""
        self._trusts_steps = False

    def measure_along(self, centre: Record, stride: Vector) -> bool:
        """Allow for faint noise that shows only at this stride, and tell whether there is any.

        An inner solver leaves small jumps here and there, which a closer table misses.
        """
        levels = self.tables.wobble(centre, stride)
        if not (levels > LUCK * self.of_outputs).any():
            return False
        levels = np.maximum(self.of_outputs, levels)
        regimes = np.where(levels > self.of_outputs, Regime.ROUGH, self._here.regimes)
        reading = self._here._replace(x=centre.sample.x, levels=levels, regimes=regimes)
        if faint := self._is_faint(reading, centre):
            self._record(reading, centre)
        return faint

    def forget(self, centre: Record) -> None:
        self._adopt(self.of_outputs * 0, self.regimes * 0, centre)

    def _faded(self, centre: Point) -> Vector:
        """The least levels to believe in here, from the latest reading."""
        fall = np.fmin(np.abs(centre.outputs / self._here.values), 1.0)
        return np.asarray(_FASTEST_FADE * self.of_outputs * fall)

    def _adopt(self, levels: Vector, regimes: Vector, centre: Record) -> None:
        if self.stated:
            levels, regimes = self._with_stated(levels, regimes, centre)
        levels, values, earlier = finite(levels), finite(centre.outputs), self._here.shares
        shares = finite(levels / np.maximum(np.abs(values), levels / _LARGEST_SHARE))
        # A share that keeps growing as the value falls belongs to noise of a fixed size.
        steadied = np.minimum(np.hypot(earlier, shares) / 2**0.5, _SHARE_GROWTH * earlier)
        shares = np.where((earlier > 0) & (shares > 0), steadied, shares)
        reading = _Reading(centre.sample.x, values, levels, regimes * (levels > 0), shares, False)
        # Noise that has mattered and now shrinks with the value is followed down.
        present = bool(levels.any()) and (self.present or not self._is_faint(reading, centre))
        self._record(reading._replace(present=present), centre)

    def _record(self, reading: _Reading, centre: Record) -> None:
        readings = self._log.readings
        if readings and readings[-1] is self._here and self._here.x is reading.x:
            readings.pop()
        readings.append(reading)
        self._go_by(reading, centre)
        self._gateway.noise = float(self.of_rows[0]) or None
        for regime in np.unique(reading.regimes[reading.regimes > Regime.EXACT]).tolist():
            outputs = np.flatnonzero(reading.regimes == regime).tolist()
            if news := [each for each in outputs if (each, regime) not in self._log.noted]:
                self._log.noted.update((each, regime) for each in news)
                self._note(news, Regime(regime))

    def _note(self, outputs: list[int], regime: Regime) -> None:
        """The user learns of all noise, also where it is too faint to change the steps."""
        first, *others = outputs
        self._gateway.note(
            f"{self._space.layout.describe(first)} {_FINDINGS[regime]} of about "
            f"{self.of_outputs[first]:.1g}."
            + f" The same holds for {len(others)} more, each at its own level."
            * bool(others)
        )

    def _go_by(self, reading: _Reading, centre: Point) -> None:
        self._here, self.of_rows = reading, self._in_rows(reading.levels, centre)
        self.of_rows[0] = self.stated or self.of_rows[0]
        self.random_rows = self._space.layout.depend_on(self.regimes == Regime.RANDOM)

    def _in_rows(self, levels: Vector, centre: Point) -> Vector:
        """What the algebra makes of so much noise in the outputs."""
        if not levels.any():
            return np.zeros(len(self.of_rows))
        # Where the patterns repeat, fixed random signs keep the outputs from adding up.
        signs = hadamard(_SHAKES)[:, np.arange(len(levels)) % _SHAKES]
        signs = signs * np.random.default_rng(0).choice([-1, 1], len(levels))
        layout = self._space.layout
        shaken = [Point.of_outputs(layout, centre.x, centre.outputs + e) for e in signs * levels]
        return size_of(finite(np.array([point.values for point in shaken]) - centre.values))

    def _is_faint(self, reading: _Reading, centre: Record) -> bool:
        """Whether differences can cope: with slight noise, and with steps far from any limit."""
        if self.stated is not None:
            return False
        trusted = _in_steps(reading.regimes) & self._trusts_steps
        variation = self._archive.variation(centre).of_outputs
        loud = reading.levels > np.where(trusted, FAINT_STEPS, _FAINT) * variation
        felt = self._space.layout.depend_on(loud)
        if (loud & ~trusted).any() or felt[0] or (felt[1:] & self.blurs_limits(centre)).any():
            return False
        random = self._in_rows(reading.levels * (reading.regimes == Regime.RANDOM), centre)
        return bool((LUCK * random[1:] <= self._space.ranking.tolerances).all())

    def _with_stated(self, levels: Vector, regimes: Vector, centre: Point) -> tuple[Vector, Vector]:
        """Share the stated noise among the objective's outputs."""
        layout = self._space.layout
        used = finite(layout.algebra.jacobian(centre.columns)[[0]].toarray())[0, layout.outputs]
        levels = np.where(used != 0, (self.stated or 0.0) / np.linalg.norm(used), levels)
        return levels, np.where((used != 0) & (regimes == Regime.EXACT), Regime.ROUGH, regimes)


def _in_steps(regimes: Vector) -> Mask:
    return np.asarray((regimes == Regime.ROUNDED) | (regimes == Regime.STEPPED))
