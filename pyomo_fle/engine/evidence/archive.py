"""The one door to the gateway, and every point that came back through it."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample, StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.evidence.penalties import Penalties
from pyomo_fle.engine.numerics.linalg import squared_norms
from pyomo_fle.engine.numerics.matrices import Table, finite
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space

# After so many failures in a row, a point that worked gets so many tries to work again.
_SUSPICIOUS_FAILURES, _OUTAGE_TRIES = 12, 5
WINDOW = 1500
"""Models read no more than so many of the latest records."""
# Points show an output's variation if they lie at least so many units away, and its bend from the
# second distance on.
_AWAY, _CLOSE = 0.01, 1e-6
_REPEATS = 5


def observed(point: Point) -> Vector:
    """All that can be noisy: the objective, the nonlinear constraints and then the outputs."""
    return np.append(point.values, point.outputs)


class Variation(NamedTuple):
    """How much values change over one unit around a point. It is 0 where no points show that."""

    flatter: float
    """The objective's, in the flatter directions, whose units are least likely to be too wide."""
    steepest: float
    of_outputs: Vector
    """In the steepest direction of each."""


class Record(Point):
    """An evaluated point. All is NaN if a black box failed."""

    def __init__(self, space: Space, x: Vector, sample: Sample, base: "Record | None") -> None:
        layout = space.layout
        self.has_outputs = len(sample.outputs) == layout.output_count and (
            not sample.failed or len(sample.constraints) > 0
        )
        """A point that failed beyond the bound of a defined variable has some."""
        if self.has_outputs:
            outputs, values = sample.outputs, np.append(sample.objective, sample.constraints)
        else:
            outputs = np.full(layout.output_count, math.nan)
            values = np.full(layout.constraints.stop, math.nan)
        super().__init__(layout, x, outputs, values)
        self.sample, self.failed = sample, sample.failed
        self.base = base
        """The point from which this one is a tiny difference."""

    def informs(self, centre: Point) -> bool:
        """Whether every box that ran at the centre ran here too."""
        return self.has_outputs and not (np.isnan(self.outputs) > np.isnan(centre.outputs)).any()


class Archive:
    """The records that have outputs, oldest first. Nothing is ever taken out.

    `samples` is shared by all descents of a run, and starts with the points of a journal.
    """

    def __init__(self, space: Space, gateway: Gateway, samples: list[Sample]) -> None:
        self._space, self._gateway, self._samples = space, gateway, samples
        self.records: list[Record] = []
        self.count = 0
        """How many points this descent has asked for."""
        self.best: Record | None = None
        """The lowest feasible point of this descent."""
        self.lent: Variation | None = None
        """An earlier descent's, which serves until this one has points of its own."""
        self._has_worked = False
        self._failures_in_a_row, self._suspicious = 0, _SUSPICIOUS_FAILURES
        self._latest_x = np.empty((WINDOW, space.problem.size))
        self._variation: tuple[object, Variation] | None = None
        self._seen: set[int] = set()
        self._places: set[int] = set()
        self._penalties = Penalties(space.layout, gateway)
        for sample in samples[-WINDOW:]:
            if space.coordinates.contains(sample.x):
                self._keep(Record(space, space.coordinates.from_user(sample.x), sample, None))

    def evaluate(
        self, points: Iterable[Vector], *, base: Record | None = None, resample: bool = False
    ) -> list[Record]:
        records = self.glance(points, base=base, resample=resample)
        self.keep(records)
        return records

    def keep(self, records: Iterable[Record]) -> None:
        """Enter points that were only glanced at."""
        self._samples += [record.sample for record in records if self._keep(record)]

    def glance(
        self, points: Iterable[Vector], *, base: Record | None = None, resample: bool = False
    ) -> list[Record]:
        """Evaluate points that no model will read, such as the thousand of one gradient.

        Each is first moved onto the bounds and the linear constraints, which rounding may miss.
        """
        space = self._space
        inside = [space.polytope.repair(point) for point in points]
        samples = self._gateway.samples(map(space.coordinates.to_user, inside), resample=resample)
        if self.best is not None:
            samples = [self._penalties.screen(each, self.best.outputs) for each in samples]
        records = [Record(space, *pair, base) for pair in zip(inside, samples, strict=True)]
        self.count += len(records)
        for record in records:
            space.open_bounds.note(record.x, failed=not record.has_outputs)
            self._failures_in_a_row = 0 if record.has_outputs else self._failures_in_a_row + 1
            self._places.add(hash(record.sample.x.tobytes()))
            self._has_worked |= not record.failed
            feasible = space.ranking.is_feasible(record.sample)
            if feasible and (self.best is None or record.objective < self.best.objective):
                self.best = record
        if self._failures_in_a_row >= self._suspicious:
            self._suspicious *= 2
            self.rule_out_outage()
        return records

    def probe(self, points: Iterable[Vector], *, resample: bool = False) -> list[Record]:
        """A glance that the history labels as a measurement rather than as part of a step."""
        kind, self._gateway.step = self._gateway.step, StepKind.PROBE
        records = self.glance(points, resample=resample)
        self._gateway.step = kind
        return records

    def repeat(self, x: Vector) -> tuple[Vector, Vector]:
        """The mean and the deviation of each output, over a few fresh evaluations of one point."""
        records = self.probe([x] * _REPEATS, resample=True)
        self.keep(records)
        table = np.array([r.outputs for r in records if r.has_outputs] or [records[0].outputs])
        squares = ((table - table.mean(axis=0)) ** 2).sum(axis=0)
        return table.mean(axis=0), finite(np.sqrt(squares / (len(table) - 1)))

    def nearest(self, centre: Record, least: float, most: float) -> Iterator[Record]:
        """The latest records that lie between so many units away, the nearest first."""
        count = len(self.records)
        distances = np.sqrt(squared_norms((self._latest_x[:count] - centre.x) / self._space.units))
        rows = np.flatnonzero((least < distances) & (distances <= most))
        rows = rows[distances[rows].argsort(kind="stable")]
        return (self.records[count - 1 - (count - 1 - row) % WINDOW] for row in rows.tolist())

    def variation(self, centre: Record) -> Variation:
        """From the n + 1 nearest records that lie a fair way off."""
        key = len(self.records), centre, self._space.units.tobytes()
        if self._variation is not None and self._variation[0] == key:
            return self._variation[1]
        distances, changes = self._changes(centre, _AWAY, math.inf)
        if not len(distances) and self.lent is not None:
            return self.lent
        # As a slope from close by and as a bend from afar: neither overstates.
        rates = finite(changes / np.maximum(distances, distances**2))
        rises, steepest = np.sort(rates[rates[:, 0] > 0, 0]), rates.max(axis=0, initial=0.0)
        flatter = float(rises[len(rises) // 4]) if len(rises) else 0.0
        # Unless they have run up an exponential wall, which the bend close up gives away.
        distances, changes = self._changes(centre, _CLOSE, _AWAY)
        if changes[:, 0].any():
            flatter = min(flatter, float(np.median((changes / distances**2)[changes[:, 0] > 0, 0])))
        self._variation = key, Variation(flatter, float(steepest[0]), steepest[1:])
        return self._variation[1]

    def _changes(self, centre: Record, least: float, most: float) -> tuple[Table, Table]:
        """Of n + 1 records, one a row: the distance, and the change in objective and outputs."""
        records = [centre, *islice(self.nearest(centre, least, most), self._space.dimension + 1)]
        offsets = (np.array([record.x for record in records]) - centre.x) / self._space.units
        values = np.array([np.append(record.objective, record.outputs) for record in records])
        return np.sqrt(squared_norms(offsets[1:]))[:, None], finite(np.abs(values[1:] - values[0]))

    def holds(self, sample: Sample) -> bool:
        """Whether this descent has seen that point, so that its estimates speak for it."""
        return hash(sample.x.tobytes()) in self._places

    def rule_out_outage(self) -> None:
        """After failures, raise `Stop` unless the best point still has a value."""
        best, failures, self._failures_in_a_row = self._gateway.best, self._failures_in_a_row, 0
        if failures > 1 and self._has_worked and best is not None:
            tries = (self._gateway.value(best.x, resample=True) for _ in range(_OUTAGE_TRIES))
            if all(map(math.isnan, tries)):
                raise verdicts.outage()

    def _keep(self, record: Record) -> bool:
        """A point that came from the cache must not count as a second opinion."""
        key = hash((record.x.tobytes(), record.outputs.tobytes()))
        is_new = record.has_outputs and key not in self._seen
        if is_new:
            self._seen.add(key)
            self._places.add(hash(record.sample.x.tobytes()))
            self._latest_x[len(self.records) % WINDOW] = record.x
            self.records.append(record)
        return is_new
