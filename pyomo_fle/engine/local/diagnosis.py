"""Finding out why a model mispredicts: noise, a kink, or a ripple."""

import math
from itertools import cycle

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Obstacle, Report
from pyomo_fle.engine.evidence.lines import segment
from pyomo_fle.engine.evidence.ripples import Wobble, wobble
from pyomo_fle.engine.evidence.schedule import Schedule
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.steps.context import Context

# When each look first comes, in multiples of n + 1 evaluations, and how that time then grows.
_KINK_LOOKS, _RIPPLE_LOOKS = (3.0, 1.6), (10.0, 1.7)

# The model's running error, as a share of the values' spread.
_FIRST_SURPRISE, _ACCURATE, _SUSPICIOUS, _HOPELESS = 0.4, 0.1, 0.3, 0.55
_MEMORY, _PATIENCE = 6, 8
# After so many lines in a row with a kink no other explanation is sought, and after so many
# without one, only a new ripple is checked for kinks.
_CERTAIN = 2

# A ripple is sought at these distances in turn, once the region has shrunk so far, all in units.
_RIPPLE_REACHES, _ZOOMED_IN = (0.08, 0.03, 0.15), 0.02
# It matters if it is above this share of the recent gain,
_RIPPLE_MATTERS = 0.01
# keeps this share of its size close up,
_PERSISTS = 0.1
# is not sought while the last line wobbled by less than this share of that gain,
_UNSEEN = 0.003
# and is sought again only after a gain of this many times its size.
_PAST_THE_RIPPLE = 10.0
# After an output has fallen or risen to these multiples, noise may surface that was not there.
_CHANGED = (1e-4, 5.0)
# A fit that finds this many times the noise that was read calls for another reading.
_LOUDER = 10.0


class Diagnosis:
    """Each look costs a few evaluations, so it waits for a reason, and comes ever more rarely."""

    def __init__(self, context: Context) -> None:
        self._context, self._round = context, context.space.dimension + 1
        self._kink_looks = Schedule(_KINK_LOOKS[0] * self._round, _KINK_LOOKS[1])
        self._ripple_looks = Schedule(_RIPPLE_LOOKS[0] * self._round, _RIPPLE_LOOKS[1])
        self._audits = Schedule(0, _KINK_LOOKS[1])
        self._reaches = cycle(_RIPPLE_REACHES)
        self._ripple_reach = math.nan
        self._axes: Table | None = None
        self._surprise = math.nan
        self._clear_of_ripple = self._last_wobble = math.inf

    @property
    def least_radius(self) -> float:
        """A model must reach past a ripple."""
        return self._ripple_reach / 2 if self._context.noise.rippled else 0.0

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

    def finds_model_hopeless(self, report: Report, recent_gain: float) -> bool:
        """Take the looks that are due after a step on a model."""
        context, count = self._context, self._context.archive.count
        if context.noise.rippled:
            self._clear_of_ripple = context.merit - _PAST_THE_RIPPLE * report.noise
            if self._ripple_looks.is_due(count):
                self._measure_ripple_again()
        if context.noise.present or not context.space.dimension:
            return False
        suspicious = report.surprise is not None and self._surprise > _SUSPICIOUS
        if suspicious and self._kink_looks.is_due(count) and not self._finds_noise():
            kinked = context.kinks.clean_lines < _CERTAIN and self._finds_kink(report.radius)
            if kinked or (self._surprise > _HOPELESS and count > _PATIENCE * self._round):
                return not kinked
        may_ripple = report.radius < _ZOOMED_IN and not self._last_wobble < _UNSEEN * recent_gain
        # Slopes see a ripple only as poor steps, while values may fit it closely.
        if (
            may_ripple
            and (suspicious or report.axes is not None)
            and self._ripple_looks.is_due(count)
        ):
            self.finds_ripple(recent_gain)
        return False

    def explains_crawl(self, report: Report, recent_gain: float) -> bool:
        """Earlier looks may have missed a kink or a ripple, which shows more as gains shrink."""
        kinked = self._finds_kink(min(report.radius, _RIPPLE_REACHES[0]))
        return kinked or self.finds_ripple(recent_gain)

    def explains_stall(self) -> bool:
        """Look for noise, and for a ripple."""
        context, was_exact = self._context, not self._context.gain.deviation
        if not was_exact:
            context.noise.distrust_steps()
        noisy = context.noise.measure(context.iterate.centre)
        return noisy or (was_exact and context.gain.deviation > 0) or self.finds_ripple(0.0)

    def doubts_noise(self, report: Report) -> bool:
        """Whether steps are lost in noise that was read far from here, or as far fainter."""
        context, noise = self._context, self._context.noise
        if report.obstacle is not Obstacle.NOISE or not noise.present or noise.rippled:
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
        return self._has_kink(self._segment(reach))

    def _has_kink(self, line: tuple[Vector, Vector]) -> bool:
        """In the boxes alone: those of the algebra are known."""
        start, span = line
        # The ends are as good as polls to a model, and the look finds them paid for.
        self._context.archive.evaluate([start, start + span])
        rows = np.zeros(self._context.space.layout.constraints.stop)
        return self._context.kinks.look(*line, np.append(rows, self._weights()))

    def finds_ripple(self, recent_gain: float) -> bool:
        """If one matters, treat it as noise."""
        context, noise = self._context, self._context.noise
        explained = noise.present or noise.stated is not None or context.kinks.sightings >= _CERTAIN
        if explained or context.merit > self._clear_of_ripple or not context.space.dimension:
            return False
        self._ripple_reach = next(self._reaches)
        line = self._segment(self._ripple_reach)
        found = wobble(context.archive, *line)
        self._last_wobble = size = self._in_merit(found.sizes)
        # What dwarfs the value and all that was gained is a pole or a wall, not a ripple.
        largest = max(abs(context.merit), context.iterate.start.objective - context.merit)
        least = max(_RIPPLE_MATTERS * recent_gain, context.gain.worth_pursuing)
        if not (size > least and max(size, found.sizes[0]) < largest / 10):
            return False
        # A coarse wave is worth a change of course only where it may have trapped the search.
        ripples = self._persisting(line, found, 1 / 4 if recent_gain > 0 else 1 / 2)
        if not self._in_merit(ripples) > least or self._is_kink_after_all(line):
            return False
        if not noise.measure(context.iterate.centre):
            noise.assume_ripples(
                ripples[len(context.iterate.centre.values) :], context.iterate.centre
            )
        return True

    def _persisting(self, line: tuple[Vector, Vector], found: Wobble, share: float) -> Vector:
        """Shape can hide a ripple, or pass for one. Unlike a ripple, it shrinks with the line."""
        start, span = line
        close = wobble(self._context.archive, start + (1 - share) / 2 * span, share * span)
        persists = self._in_merit(close.sizes) > _PERSISTS * self._in_merit(found.sizes)
        return np.asarray(np.maximum(found.ripples, close.ripples) * persists)

    def _is_kink_after_all(self, line: tuple[Vector, Vector]) -> bool:
        """Kinks wobble too. It takes two lines without one to overturn an earlier finding."""
        kinks = self._context.kinks
        earlier = kinks.sightings > 0
        return self._has_kink(line) or (earlier and self._finds_kink(self._ripple_reach))

    def _measure_ripple_again(self) -> None:
        context, line = self._context, self._segment(self._ripple_reach)
        if context.kinks.clean_lines < _CERTAIN and self._is_kink_after_all(line):
            context.noise.forget(context.iterate.centre)
        else:
            centre = context.iterate.centre
            ripples = wobble(context.archive, *line).ripples[len(centre.values) :]
            context.noise.assume_ripples(ripples, centre)

    def _weights(self) -> Vector:
        return self._context.aim.output_weights(self._context.iterate.centre)

    def _in_merit(self, sizes: Vector) -> float:
        weights = self._weights()
        return length(weights * sizes[len(sizes) - len(weights) :])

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
