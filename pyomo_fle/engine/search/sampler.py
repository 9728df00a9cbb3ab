"""The evaluator of the unit cube, through which the kinds of start see the model."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.lines import ROUNDOFF
from pyomo_fle.engine.numerics.matrices import Table, finite, largest
from pyomo_fle.engine.search.candidate import Candidate
from pyomo_fle.engine.search.cube import Cube
from pyomo_fle.engine.search.trials import Trials

# A violation costs this many times what the objective changes by over the same distance.
_PRICE = 3.0


class Spot(NamedTuple):
    place: Vector
    height: float
    """The objective plus a price on violations, or infinity. It guides, and never decides."""
    candidate: Candidate


class Start(NamedTuple):
    candidate: Candidate
    step: Vector | float
    """The length of the descent's first step, as a share of the cube's side."""
    patient: bool = False
    """Whether the descent goes on to its minimum even if that cannot be the best."""


class Sampler:
    def __init__(self, trials: Trials) -> None:
        self._trials, self.rng, self.size = trials, trials.run.rng, trials.run.problem.size

    @property
    def cube(self) -> Cube:
        return self._trials.cube

    @property
    def best(self) -> Spot:
        best = self._trials.best
        return Spot(self.cube.place(best.x), self.height(best), best)

    def look(self, places: Table) -> list[Spot]:
        """Evaluate the nearest allowed points."""
        trials, cube, (centre, _, best) = self._trials, self.cube, self.best
        # A descent may have left the cube on a side without a bound.
        places = np.clip(places, np.minimum(centre, 0.0), np.maximum(centre, 1.0))
        # The way back from the cube rounds, and the best point must not be paid for again.
        wanted = (np.where(place == centre, best.x, cube.at(place)) for place in places)
        allowed = (trials.moves.toward(best, x) for x in wanted)
        points = [x if largest(cube.place(x) - centre) > ROUNDOFF else best.x for x in allowed]
        found = trials.evaluate(points, StepKind.START)
        # Places are not rounded to ranks, lest a population of them collapse.
        return [
            Spot(np.where(cube.lattice.mask, place, cube.place(each.x)), self.height(each), each)
            for place, each in zip(places, found, strict=True)
        ]

    def height(self, candidate: Candidate) -> float:
        sample, limits = candidate.sample, self._trials.run.problem.nonlinear
        if sample.failed:
            return math.inf
        return sample.objective + float(self._prices @ limits.violations(sample.constraints))

    @cached_property
    def _prices(self) -> Vector:
        """From the points of the opening, so that heights stay comparable."""
        samples = [self._trials.best.sample, *self._trials.run.samples]
        spreads = np.ptp([(s.objective, *s.constraints) for s in samples if not s.failed], axis=0)
        return finite(_PRICE * (spreads[0] or 1.0) / spreads[1:])
