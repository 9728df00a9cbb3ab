"""One quick descent after another, and what each adds to the list of minima."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.local.descent import Effort, Ending, Run, descend, prepare
from pyomo_fle.engine.search.basins.cube import Cube, Start
from pyomo_fle.engine.search.basins.minima import SAME_PLACE, Basin, Minima
from pyomo_fle.engine.search.basins.region import Lookout, Region
from pyomo_fle.engine.steps.context import Context

# A descent has entered a known basin once it is this near its bottom, as a share of the range,
# and as a share of the distance at which it began.
_NEAR, _CLOSED_IN = 0.03, 0.1
# Shares of the way from the higher of two minima to the lower, where a ridge is looked for.
_RIDGE_TESTS = (0.38, 0.05)
_FLAT = 1e-9
_MOST_LOOSE_ENDS = 20
_FINISHING_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Trail:
    """What the polish takes over from the descent that found the best point."""

    end: Sample
    samples: list[Sample]
    basin: Basin | None


class Allowance(NamedTuple):
    evaluations: float
    reserve: Callable[[], float]
    """How much of the budget must be left."""
    patient: bool
    """Whether the descent goes on even if it cannot win."""


class Scout:
    def __init__(self, run: Run, first: Context) -> None:
        self._run, self.origin, self.pattern = run, first.position, first
        """The context whose units and noise all others take over."""
        self.region = Region(first)
        self.minima = Minima(self.region.place)
        self.lead: Trail | None = None
        self._loose_ends: list[Sample] = []

    def context_at(self, x: Vector, gateway: Gateway, samples: list[Sample]) -> Context:
        run = replace(self._run, gateway=gateway, samples=samples)
        return prepare(run, self.pattern.space.coordinates.anchored_at(x), self.pattern)

    def descend(self, context: Context, radius: float, allowance: Allowance) -> None:
        gateway, start, patient = context.gateway, context.iterate.centre, allowance.patient
        origin = self.region.place(start.sample.x)
        last = context.archive.count + allowance.evaluations

        def call_off(_: Context) -> bool:
            # An end that cannot be tested for a ridge would be listed as a new minimum.
            reserve = max(allowance.reserve(), len(_RIDGE_TESTS))
            spent = context.archive.count > last or gateway.remaining <= reserve
            return spent or self._entered(context, origin) is not None

        to_beat = math.inf if patient else self._to_beat(gateway)
        arrival = descend(context, Effort(False, False, radius, to_beat, call_off))
        end, basin = arrival.sample, self._entered(context, origin)
        leads = self._is_feasible(end) and end.objective <= self._to_beat(gateway)
        if basin is not None:
            basin.visits += 1
        elif self._is_feasible(end) and arrival.ending is not Ending.SETTLED:
            self._loose_ends.append(end)
            self._loose_ends.sort(key=lambda each: each.objective)
            del self._loose_ends[_MOST_LOOSE_ENDS:]
        # A start that does not move at all lies on a plateau.
        elif self._is_feasible(end) and (patient or context.iterate.centre is not start):
            basin = self._enter(end, gateway)
        if leads or self.lead is None:
            self.lead = Trail(end, [r.sample for r in context.archive.records], basin)

    def confirm(self, sample: Sample, trail: Trail | None, gateway: Gateway) -> Basin:
        """List the end of a polish, in place of the point that it began from."""
        self.lead = None
        if trail is None or trail.basin is None:
            return self._enter(sample, gateway)
        self.minima.remove(trail.basin)
        basin = self._enter(sample, gateway)
        basin.visits += trail.basin.visits - 1
        return basin

    def _enter(self, sample: Sample, gateway: Gateway) -> Basin:
        return self.minima.add(sample, lambda *pair: self._are_joined(gateway, *pair))

    def loose_end(self, _: Cube) -> Start | None:
        """The lowest point at which a descent was given up, so that its minimum can be listed."""
        while self._loose_ends:
            end = self._loose_ends.pop(0)
            basin, distance = self.minima.nearest(end.x)
            if basin is None or distance > _NEAR:
                return Start(self.region.place(end.x), _FINISHING_STEP, patient=True)
        return None

    def _is_feasible(self, sample: Sample) -> bool:
        return sample.is_feasible(self._run.options.feasibility_tolerance)

    def _to_beat(self, gateway: Gateway) -> float:
        best = gateway.best
        return best.objective if best is not None and self._is_feasible(best) else math.inf

    def _entered(self, context: Context, origin: Vector) -> Basin | None:
        basin, distance = self.minima.nearest(context.position)
        if basin is None or distance > _NEAR or context.merit < basin.sample.objective:
            return None
        began = np.abs(origin - basin.place).max()
        return basin if distance <= max(_CLOSED_IN * began, SAME_PLACE) else None

    def _are_joined(self, gateway: Gateway, one: Sample, other: Sample) -> bool:
        """Whether no ridge lies between them, as where a descent stalls or the floor is flat."""
        if gateway.remaining < len(_RIDGE_TESTS):
            return False
        low, high = sorted((one, other), key=lambda each: each.objective)
        start, end = self.region.place(high.x), self.region.place(low.x)
        lookout = Lookout(self.region, gateway, self._run.rng)
        level = self.region.height(high)
        level += LUCK * self.pattern.noise.of_rows[0] + _FLAT * abs(level)
        return all(
            lookout.look((start + share * (end - start))[None])[1][0] <= level
            for share in _RIDGE_TESTS
        )
