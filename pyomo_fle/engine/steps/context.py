"""What every step works with. Each part has one owner, named where it is defined."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive, Record
from pyomo_fle.engine.evidence.jumps import Jumps
from pyomo_fle.engine.evidence.kinks import Kinks
from pyomo_fle.engine.evidence.noise import FROM_THE_DRAW, LUCK, Noise
from pyomo_fle.engine.evidence.tables import Regime
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import largest
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space
from pyomo_fle.engine.steps.gain import Gain
from pyomo_fle.engine.subproblem.aim import Aim

_PATH_LENGTH = 50
# A draw is striking if it gains this many times what counts. It then gets so many repeats.
_STRIKING, _SECOND_OPINIONS = 3.0, 2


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

    def move(self, record: Record, estimate: Point | None = None) -> None:
        moved, self.centre, self.estimate = record is not self.centre, record, estimate or record
        if moved:
            self.path.append(record.x)
            self._space.follow(record.x)
            if math.isnan(self.start.objective):
                self.start = record


@dataclass(frozen=True, eq=False)
class Context:
    gateway: Gateway
    rng: np.random.Generator
    tolerance: float
    space: Space
    archive: Archive
    noise: Noise
    kinks: Kinks
    jumps: Jumps
    aim: Aim
    iterate: Iterate
    anew: Callable[[Coordinates], "Context"]
    """Makes the context of a descent of the same solve, in other coordinates."""

    @property
    def position(self) -> Vector:
        return self.iterate.centre.sample.x

    @property
    def merit(self) -> float:
        return self.aim.merit(self.iterate.estimate)

    @property
    def gain(self) -> Gain:
        """Which gain counts at the iterate."""
        here, noise, deviation = self.iterate.estimate, self.noise, 0.0
        variation, jump = self.archive.variation(self.iterate.centre), self.jumps.height(here.x)
        if noise.of_rows.any():
            priced = np.abs(self.aim.multipliers) * noise.blurs_limits(here) * noise.of_rows[1:]
            # A limit that repeats is a fact, so its steps excuse no more than any other jump.
            most = np.where(noise.random_rows[1:], np.inf, self.tolerance**0.5 / LUCK)
            deviation = length(
                np.append(noise.of_rows[0], np.fmin(priced, most * variation.steepest))
            )
        return Gain(self.tolerance, here.objective, variation, deviation, self.noise.present, jump)

    @property
    def is_plainly_infeasible(self) -> bool:
        """By more than noise can explain."""
        violations = self.aim.limits.violations(self.iterate.estimate)
        return bool((violations > self.noise.allowances).any())

    def draw(self, points: Iterable[Vector], *, expect_gains: bool = False) -> list[Record]:
        """Glance at points, afresh under random noise.

        That may be far louder elsewhere, so the worst of some repeats stands for a striking gain.
        """
        records = self.archive.glance(points, resample=self.noise.random)
        if expect_gains or not self.noise.random:
            return records
        striking = self.merit - _STRIKING * self.gain.least
        for index, record in enumerate(records):
            if self.aim.merit(record) < striking:
                repeats = self.archive.probe([record.x] * _SECOND_OPINIONS, resample=True)
                records[index] = max([record, *repeats], key=self.aim.merit)
                if not self.aim.merit(records[index]) < striking:
                    self.publish(self.iterate.estimate, self.gateway.noise or 0.0)
        return records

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
        best, sample, ranking = self.gateway.best, self.sample_of(estimate), self.space.ranking
        # On its way along the limits the iterate is often outside, and says nothing of the best.
        if best is None or ranking.is_feasible(sample) or ranking.is_better(sample, best):
            self.gateway.nominate(sample, LUCK * deviation, self.archive.holds)

    def sample_of(self, estimate: Point) -> Sample:
        """The iterate as the user sees it, with estimates in place of random values only."""
        centre, x = self.iterate.centre, self.position
        values = np.where(self.noise.random_rows, estimate.values, centre.values)
        doubt = FROM_THE_DRAW * self.noise.of_rows[0]
        values[0] = np.clip(values[0], centre.objective - doubt, centre.objective + doubt)
        outputs = np.where(self.noise.regimes == Regime.RANDOM, estimate.outputs, centre.outputs)
        user, violation = self.space.coordinates.user, 0.0
        if user.linear or user.nonlinear:
            violation = largest(user.violations(x, values[1:]))
        return Sample(x, float(values[0]), values[1:], outputs, violation)
