"""The range from which starts are drawn, and the evaluation of points in it."""

import math

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample, StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.evidence.archive import Archive, Record
from pyomo_fle.engine.numerics.matrices import Table, finite
from pyomo_fle.engine.search.basins.cube import Spot
from pyomo_fle.engine.space.space import Space
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.subproblem.merit import Merit

# In units: how far the range extends from the start where a bound is missing.
_REACH = 5.0
# A violation costs at least this many times what the objective changes by over the same distance.
_PRICE = 3.0


class Region:
    """The bounds, completed around the start in the units that the first descent measured."""

    def __init__(self, first: Context) -> None:
        space, self._coordinates = first.space, first.space.coordinates
        problem, reach = space.problem, _REACH * space.units
        self.space = Space(space.coordinates, space.ranking)
        self._lower = np.where(np.isinf(problem.lower), problem.start - reach, problem.lower)
        self._upper = np.where(np.isinf(problem.upper), problem.start + reach, problem.upper)
        self.width_in_units = math.exp(np.log((self._upper - self._lower) / space.units).mean())
        self._merit = _priced(first)

    def place(self, x: Vector) -> Vector:
        """From the user's variables into the cube."""
        offset: Vector = self._coordinates.from_user(x) - self._lower
        return np.asarray(offset / (self._upper - self._lower))

    def allowed(self, place: Vector) -> Vector:
        """From the cube to the nearest point of the space that keeps the linear constraints."""
        return self.space.polytope.project((1 - place) * self._lower + place * self._upper)

    def height(self, sample: Sample) -> float:
        height = self._merit(Record(self.space, sample.x, sample, None))
        return math.inf if math.isnan(height) else height

    def remarks(self) -> list[str]:
        """For the verdict, the ranges that the user did not give."""
        return verdicts.assumed_ranges(self.space.problem, self._lower, self._upper)


class Lookout:
    """A `Cube` that evaluates through one gateway, and remembers what it saw."""

    def __init__(self, region: Region, gateway: Gateway, rng: np.random.Generator) -> None:
        self._region, self._gateway, self.rng = region, gateway, rng
        self._archive = Archive(region.space, gateway, [])
        self._seen: dict[bytes, Sample] = {}

    @property
    def count(self) -> int:
        return self._archive.count

    @property
    def best(self) -> Spot:
        sample = self._gateway.best
        assert sample is not None
        place = self._region.place(sample.x)
        self._seen[place.tobytes()] = sample
        return Spot(place, self._region.height(sample))

    def look(self, points: Table) -> tuple[Table, Vector]:
        region, best = self._region, self.best.point
        # A descent may have left the range on a side without a bound.
        points = np.clip(points, np.minimum(best, 0.0), np.maximum(best, 1.0))
        self._gateway.step = StepKind.START
        samples = [record.sample for record in self._archive.glance(map(region.allowed, points))]
        places = np.array([region.place(sample.x) for sample in samples])
        self._seen.update(zip((place.tobytes() for place in places), samples, strict=True))
        return places, np.array([region.height(sample) for sample in samples])

    def sample_at(self, point: Vector) -> Sample:
        """The way back from the cube rounds, so a point that was seen is looked up instead."""
        key = point.tobytes()
        return self._seen[key if key in self._seen else self.look(point[None])[0][0].tobytes()]


def _priced(first: Context) -> Merit:
    """The first descent's prices are zero for the constraints that it never met."""
    merit = first.aim.merit
    values = np.array([record.values for record in first.archive.records if not record.failed])
    spreads = np.ptp(values, axis=0)
    prices = finite(_PRICE * (spreads[0] or 1.0) / spreads[1:])
    return Merit(first.aim.limits, np.maximum(merit.weights, prices))
