"""Whole descents from the best point, of which the latest gives the verdict."""

from dataclasses import replace

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Stop
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.local.descent import Effort, Result, Run, descend
from pyomo_fle.engine.search.basins.minima import Basin
from pyomo_fle.engine.search.basins.scout import Scout, Trail
from pyomo_fle.engine.steps.context import Context

# As a share of the whole search's gain.
_LEVEL = 1e-12


class Polisher:
    def __init__(self, run: Run, scout: Scout) -> None:
        self._run, self._scout = run, scout
        self._result: Result | None = None
        self.winner: Basin | None = None
        self.costs: list[int] = []

    @property
    def best(self) -> Sample:
        assert self._run.gateway.best is not None
        return self._run.gateway.best

    @property
    def is_done(self) -> bool:
        """Whether the best point is still the one that was polished last."""
        return self._result is not None and not self.is_better(self.best, self._result.sample)

    def is_better(self, sample: Sample, other: Sample) -> bool:
        """By enough to matter."""
        tolerance = self._run.options.feasibility_tolerance
        if other.violation > tolerance:
            return sample.violation <= max(other.violation / 2, tolerance)
        margin = self._result.significant if self._result else 0.0
        return sample.violation <= tolerance and sample.objective < other.objective - margin

    def polish(self) -> None:
        scout, gateway, best, earlier = self._scout, self._run.gateway, self.best, self._result
        trail = scout.lead if scout.lead and not self.is_better(best, scout.lead.end) else None
        context = self._arrive(best, trail)
        result = descend(context, Effort(near_minimum=True))
        self.costs.append(context.archive.count)
        if result.verdict is None:
            self._result, self.winner = replace(result, sample=self.best), None
            return
        basin = scout.confirm(result.sample, trail, gateway)
        if trail and self.winner and trail.basin is self.winner:
            self.winner = basin
        # A point that only seemed better, by luck, leaves the earlier winner in place.
        if not (earlier and self.winner and earlier.sample.objective < result.sample.objective):
            self._result, self.winner = result, basin
        self._nominate_winner()

    def verdict(self) -> Stop:
        """Once it `is_done`."""
        if self._result and self._result.verdict:
            self._nominate_winner()
            return self._result.verdict
        if self.best.violation <= self._run.options.feasibility_tolerance:
            return verdicts.feasible_but_stuck()
        return verdicts.locally_infeasible(self._run.problem, self.best)

    def _arrive(self, best: Sample, trail: Trail | None) -> Context:
        """By way of known points, since the way that a descent came sets the scale of its gains."""
        scout, samples = self._scout, list(trail.samples) if trail else []
        context = scout.context_at(scout.origin, self._run.gateway, samples)
        way = map(context.space.coordinates.from_user, [best.x])
        *stops, end = context.archive.evaluate(way)
        # A last leg along a level floor has gained only rounding, which sets no scale.
        level = _LEVEL * abs(context.iterate.centre.objective - end.objective)
        for record in [*(r for r in stops if abs(r.objective - end.objective) > level), end]:
            if not record.failed:
                context.iterate.move(record)
        context.space.directions(context.iterate.centre)
        context.noise.measure(context.iterate.centre)
        return context

    def _nominate_winner(self) -> None:
        assert self._result is not None
        assert self.winner is not None
        gateway, noise = self._run.gateway, self._scout.pattern.noise
        self._scout.minima.revise(self.winner, self._result.sample)
        gateway.nominate(self._result.sample, LUCK * noise.random * (gateway.noise or 0.0))
