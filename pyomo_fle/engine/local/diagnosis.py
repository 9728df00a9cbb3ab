"""Finding out why a model mispredicts: noise, a kink or a jump."""

import math

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Obstacle, Report
from pyomo_fle.engine.evidence.lines import segment
from pyomo_fle.engine.evidence.schedule import Schedule
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.steps.context import Context

# When a look first comes, in multiples of n + 1 evaluations, and how that time then grows.
_LOOKS, _JUMP_LOOKS = (3.0, 1.6), (10.0, 1.2)
# The model's running error, as a share of the values' spread.
_FIRST_SURPRISE, _ACCURATE, _SUSPICIOUS, _HOPELESS = 0.4, 0.1, 0.3, 0.55
_MEMORY, _PATIENCE = 6, 8
# After so many lines without a kink, only a crawl calls for a look, over at most so many units.
_CERTAIN, _REACH = 2, 0.08
# After an output has fallen or risen to these multiples, noise may surface that was not there.
_CHANGED = (1e-4, 5.0)
# A fit that finds this many times the noise that was read calls for another reading.
_LOUDER = 10.0


class Diagnosis:
    """Each look costs a few evaluations, so it waits for a reason, and comes ever more rarely."""

    def __init__(self, context: Context) -> None:
        self._context, self._round = context, context.space.dimension + 1
        self._looks = Schedule(_LOOKS[0] * self._round, _LOOKS[1])
        self._jump_looks = Schedule(_JUMP_LOOKS[0] * self._round, _JUMP_LOOKS[1])
        self._audits = Schedule(0, _LOOKS[1])
        self._axes: Table | None = None
        self._surprise = math.nan

    @property
    def fits_well(self) -> bool:
        """Whether the model has been predicting its steps closely, as it does in a smooth bowl."""
        return self._surprise < _ACCURATE

    def note(self, report: Report) -> None:
        self._axes = self._axes if report.axes is None else report.axes
        if report.surprise is not None:
            if math.isnan(self._surprise):
                # A fit to values is doubted until it has proved itself. Slopes are measured.
                self._surprise = 0.0 if report.axes is None else _FIRST_SURPRISE
            weight = 1 / (_MEMORY + self._round / 2)
            self._surprise += weight * (min(report.surprise, 1.0) - self._surprise)

    def finds_model_hopeless(self, report: Report) -> bool:
        """Take the looks that are due after a step on a model."""
        context, count = self._context, self._context.archive.count
        if self._jump_looks.is_due(count):
            context.jumps.look(context.iterate.centre)
        if context.noise.present or not context.space.dimension:
            return False
        suspicious = report.surprise is not None and self._surprise > _SUSPICIOUS
        if not (suspicious and self._looks.is_due(count)) or self._finds_noise():
            return False
        if context.kinks.clean_lines < _CERTAIN and self._finds_kink(report.radius):
            return False
        return self._surprise > _HOPELESS and count > _PATIENCE * self._round

    def explains_crawl(self, report: Report) -> bool:
        """Earlier looks may have missed a kink, which shows more as gains shrink."""
        return self._finds_kink(min(report.radius, _REACH))

    def explains_stall(self) -> bool:
        """Look for noise."""
        context, was_exact = self._context, not self._context.gain.deviation
        if not was_exact:
            context.noise.distrust_steps()
        noisy = context.noise.measure(context.iterate.centre)
        return noisy or (was_exact and context.gain.deviation > 0)

    def doubts_noise(self, report: Report) -> bool:
        """Whether steps are lost in noise that was read far from here, or as far fainter."""
        context, noise = self._context, self._context.noise
        if report.obstacle is not Obstacle.NOISE or not noise.present:
            return False
        stale = noise.distance(context.iterate.centre) > 1
        louder = report.noise > _LOUDER * context.gain.deviation
        return (stale or louder) and self._audits.is_due(context.archive.count)

    def _finds_noise(self) -> bool:
        """Measure again, where the last table could not have shown the noise."""
        noise, centre = self._context.noise, self._context.iterate.centre
        fall = noise.fall(centre)[self._weights() != 0]
        if len(fall) and not _CHANGED[0] < np.median(fall) < _CHANGED[1]:
            noise.measure(centre)
        return noise.present

    def _finds_kink(self, reach: float) -> bool:
        """In the boxes alone: those of the algebra are known."""
        start, span = self._segment(reach)
        # The ends are as good as polls to a model, and the look finds them paid for.
        self._context.archive.evaluate([start, start + span])
        rows = np.zeros(self._context.space.layout.constraints.stop)
        return self._context.kinks.look(start, span, np.append(rows, self._weights()))

    def _weights(self) -> Vector:
        return self._context.aim.output_weights(self._context.iterate.centre)

    def _segment(self, reach: float) -> tuple[Vector, Vector]:
        """In a random direction that follows the region's shape, `reach` units to each side."""
        context, space, centre = self._context, self._context.space, self._context.iterate.centre
        if self._axes is None:
            direction = space.units * space.random_direction(centre, context.rng)
        else:
            direction = self._axes @ context.rng.standard_normal(self._axes.shape[1])
        return segment(
            space.polytope, centre.x, reach * direction / (length(direction / space.units) or 1.0)
        )
