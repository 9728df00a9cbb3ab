"""What every step works with. Each part has one owner, named where it is defined."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive, Record
from pyomo_fle.engine.evidence.kinks import Kinks
from pyomo_fle.engine.evidence.noise import LUCK, Noise
from pyomo_fle.engine.evidence.tables import Regime
from pyomo_fle.engine.numerics.matrices import EPSILON, largest
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space
from pyomo_fle.engine.subproblem.aim import Aim

_PATH_LENGTH = 50
# In units: how far the iterate must move for its earlier values to stop setting the scale of gains.
_LEG = 0.3
_LAST_DIGIT = 4 * EPSILON


class Iterate:
    def __init__(self, space: Space, start: Record) -> None:
        self._space = space
        self.start_over(start)

    def start_over(self, start: Record) -> None:
        self.centre = start
        self.estimate: Point = start
        """The centre, with estimates in place of noisy values."""
        self.path = deque([start.x], maxlen=_PATH_LENGTH)
        self.start: Point = start
        self._milestones: tuple[Point, Point] = start, start
        """The latest two iterates that lie a leg apart."""
        self._steepest = math.inf

    @property
    def behind(self) -> Point:
        """An earlier iterate, at least a leg back if the search has come that far."""
        return self._milestones[0]

    @property
    def relief(self) -> float:
        """How much the objective changes over about a leg from here. A huge first value fades."""
        value = self.estimate.objective
        # Nor does a huge value count that the search has only passed on its way to the constraints.
        most = abs(self.start.objective) + abs(value) if self.start.objective else math.inf
        return min(abs(self.behind.objective - value), most, self._steepest)

    def limit_relief(self, rise: float, distance: float) -> None:
        """Polls at this distance have shown no more than this rise."""
        self._steepest = min(self._steepest, float(rise) * (_LEG / distance) ** 2)

    def move(self, record: Record, estimate: Point | None = None) -> None:
        moved, self.centre, self.estimate = record is not self.centre, record, estimate or record
        if moved:
            self.path.append(record.x)
            self._space.follow(record.x)
            if math.isnan(self.start.objective):
                self.start, self._milestones = record, (record, record)
            if self._space.distance(record.x - self._milestones[1].x) > _LEG:
                self._milestones, self._steepest = (self._milestones[1], record), math.inf


@dataclass(frozen=True, eq=False)
class Context:
    gateway: Gateway
    rng: np.random.Generator
    tolerance: float
    space: Space
    archive: Archive
    noise: Noise
    kinks: Kinks
    aim: Aim
    iterate: Iterate

    @property
    def position(self) -> Vector:
        return self.iterate.centre.sample.x

    @property
    def merit(self) -> float:
        return self.aim.merit(self.iterate.estimate)

    @property
    def is_plainly_infeasible(self) -> bool:
        """By more than noise can explain."""
        allowed = self.space.ranking.tolerances + LUCK * self.noise.of_rows[1:]
        return bool((self.aim.limits.violations(self.iterate.estimate) > allowed).any())

    @property
    def negligible_gain(self) -> float:
        """One that is not worth an evaluation."""
        last_digit = _LAST_DIGIT * abs(self.iterate.estimate.objective)
        return max(self._gain_in_tolerance, last_digit, LUCK * self.faint_noise)

    @property
    def faint_noise(self) -> float:
        """The Lagrangian's, while it is too faint for any model to allow for it."""
        levels = self.noise.of_rows
        if self.noise.present or not levels.any():
            return 0.0
        return float(levels[0] + np.abs(self.aim.multipliers) @ levels[1:])

    @property
    def significant_gain(self) -> float:
        """One that shows that a search has not converged."""
        return max(self._gain_in_tolerance / self.tolerance**0.5, self.negligible_gain)

    @property
    def gain_of_a_move(self) -> float:
        """One that last digits cannot explain, even at a kink, where the value is linear."""
        return max(self._gain_in_tolerance / self.tolerance, LUCK * self.negligible_gain)

    @property
    def _gain_in_tolerance(self) -> float:
        """Near a smooth minimum the value changes with the square of the distance."""
        relief, value = self.iterate.relief, abs(self.iterate.estimate.objective)
        return max(self.tolerance**2 * relief, self.tolerance**1.5 * min(relief, value))

    def lost_at_an_edge(self, gain: float) -> float:
        """A gain across an edge, which is only ever known to the tolerance.

        The slope may be infinite there, and must not excuse what could be gained along the edge.
        """
        fall = abs(self.iterate.behind.objective - self.iterate.estimate.objective)
        return min(gain, self.tolerance**0.5 * fall)

    def excusing(self, values: Vector, deviations: Vector | float) -> Vector:
        """The rows' values, without the violations that so much random noise explains."""
        bodies, limits = values[1:], self.aim.limits
        inside = np.clip(bodies, limits.lower, limits.upper)
        explained = deviations * (self.noise.of_rows * self.noise.random_rows)[1:]
        return np.append(values[0], np.where(np.abs(inside - bodies) <= explained, inside, bodies))

    def learn_from(self, trial: Record) -> None:
        """A trial may have no value beyond a limit of a defined variable, or beyond an edge."""
        if self.aim.is_barred(trial):
            self.aim.keep_clear(self.aim.limits.violations(trial))
        elif not (trial.failed and self.space.open_bounds.may_explain(trial.x)):
            self.space.edge.note_trial(trial.x, failed=trial.failed)

    def publish(self, estimate: Point, deviation: float) -> None:
        """Tell the gateway the objective's noise, and under random noise the best estimate."""
        self.gateway.noise = self.noise.stated or deviation or None
        if not self.noise.random:
            return
        best, sample = self.gateway.best, self.sample_of(estimate)
        ranking = self.space.ranking
        # On its way along the limits the iterate is often outside, and says nothing of the best.
        if best is None or ranking.is_feasible(sample) or ranking.is_better(sample, best):
            self.gateway.nominate(sample, LUCK * deviation, self.archive.holds)

    def sample_of(self, estimate: Point) -> Sample:
        """The iterate as the user sees it, with estimates in place of random values only."""
        centre, x = self.iterate.centre, self.position
        values = np.where(self.noise.random_rows, estimate.values, centre.values)
        outputs = np.where(self.noise.regimes == Regime.RANDOM, estimate.outputs, centre.outputs)
        user, violation = self.space.coordinates.user, 0.0
        if user.linear or user.nonlinear:
            violation = largest(user.violations(x, values[1:]))
        return Sample(x, float(values[0]), values[1:], outputs, violation)
