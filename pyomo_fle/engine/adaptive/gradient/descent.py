"""One descent: the bundle, the metric and the walls that it learns, until it stalls."""

import math

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.gradient.bundle import Bundle
from pyomo_fle.engine.adaptive.gradient.differences import Differences
from pyomo_fle.engine.adaptive.gradient.direction import Direction, best_direction
from pyomo_fle.engine.adaptive.gradient.frame import Frame, Trial, is_short, length
from pyomo_fle.engine.adaptive.gradient.kinks import KinkGauge
from pyomo_fle.engine.adaptive.gradient.line_search import Found, search_line
from pyomo_fle.engine.adaptive.gradient.metric import Metric, new_metric
from pyomo_fle.engine.adaptive.gradient.walls import Walls

# Gradients in a row that may bring no gain. Kinks get one more for each variable, up to a limit.
_PATIENCE = 3
_MOST_PATIENCE = 20
# An effect counts once it is this many times its error.
_CLEAR = 10.0


class Descent:
    def __init__(
        self,
        start: Trial,
        radius: float,
        tolerance: float,
        differences: Differences,
        kinks: KinkGauge,
    ) -> None:
        self._radius = radius
        self._tolerance = tolerance
        self._differences = differences
        self._kinks = kinks
        self._bundle = Bundle(len(start.point))
        self._walls = Walls(len(start.point))
        self._metric: Metric | None = None
        # A gradient is paid for only when the next step needs it.
        self._pending: Trial | None = start
        self._anchor = (start, np.zeros(len(start.point)))
        self._anchored_at = math.inf
        self._on_kink = False
        self._gain = 0.0
        self._idle = 0

    def resume(self, centre: Trial) -> None:
        """Go on from a point that another step found."""
        self._pending, self._idle = centre, 0

    def advance(self, frame: Frame) -> bool:
        """Take gradients and search, until the iterate moves or the descent stalls."""
        while self._pending and self._idle <= self._patience(len(frame.lower)):
            at, self._pending = self._pending, None
            metric = (
                self._learn(frame, at, self._metric) if self._metric else self._begin(frame, at)
            )
            found = self._search(frame, metric) if metric else None
            if found is None:
                return False
            self._pending = found.telling
            self._idle = 0 if self._is_progress(frame, found.best) else self._idle + 1
            if found.best:
                frame.move(found.best)
                return True
            if len(self._bundle) == 1 and at.value == frame.centre.value:
                # Differences taken right on a kink mix its sides, and make a false cut.
                self._bundle = Bundle(len(at.point))
        return False

    def _patience(self, size: int) -> int:
        return min(_PATIENCE + size, _MOST_PATIENCE) if self._kinks.kinked else _PATIENCE

    def _begin(self, frame: Frame, at: Trial) -> Metric | None:
        """Size the metric for a first step of the given radius, unless there is no slope."""
        gradient = self._differences.first_gradient(frame, at)
        slope = length(gradient * frame.unblocked(gradient)) or length(gradient)
        if slope and 0 < self._radius / slope < math.inf:
            self._metric = new_metric(len(gradient), self._radius / slope)
            self._bundle.add(at, gradient)
            self._anchor = (at, gradient)
        return self._metric

    def _learn(self, frame: Frame, at: Trial, metric: Metric) -> Metric:
        kink_gain = self._gain if self._on_kink or self._kinks.kinked else 0.0
        gradient = self._differences.gradient(frame, at, metric.curvatures(), kink_gain)
        self._bundle.add(at, gradient)
        before, old_gradient = self._anchor
        # Searches that found nothing are all compared with the gradient that they started from.
        if frame.centre.value < self._anchored_at:
            self._anchor, self._anchored_at = (at, gradient), frame.centre.value
        step = at.point - before.point
        metric.update(step, gradient - old_gradient + self._walls.take_turn())
        if self._on_kink:
            metric.round_off()
        error = _CLEAR * self._differences.error_along(step, at)
        slopes = float(step @ old_gradient), float(step @ gradient)
        self._kinks.record(at.value - before.value, *slopes, error)
        return metric

    def _search(self, frame: Frame, metric: Metric) -> Found | None:
        """None means that the model promises nothing worth an evaluation."""
        centre, bundle = frame.centre, self._bundle
        walls = self._walls.around(centre.point)
        gaps = bundle.safe_gaps(centre, metric, _CLEAR * self._differences.error(centre))
        direction = best_direction(frame, metric, bundle.gradients, gaps, walls)
        if not self._matters(frame, direction.step, direction.gain):
            return None
        bundle.mark_used(direction.weights)
        self._gain, self._on_kink = direction.gain, int(np.count_nonzero(direction.weights)) > 1
        if followed := self._walls.follow(frame, direction):
            return followed
        found = search_line(frame, direction, hasty=len(bundle) > 1)
        found = self._walls.explain(frame, direction, found)
        return found if len(self._walls) else self._try_vertex(frame, direction, gaps, found)

    def _try_vertex(self, frame: Frame, direction: Direction, gaps: Vector, found: Found) -> Found:
        centre = frame.centre
        step = self._bundle.vertex(centre, direction.step, gaps)
        if step is None:
            return found
        (vertex,) = frame.evaluate([centre.point + step])
        return Found(vertex, vertex) if vertex.value < (found.best or centre).value else found

    def _is_progress(self, frame: Frame, best: Trial | None) -> bool:
        centre = frame.centre
        return best is not None and self._matters(
            frame, best.point - centre.point, centre.value - best.value
        )

    def _matters(self, frame: Frame, step: Vector, gain: float) -> bool:
        centre = frame.centre
        least = self._differences.error(centre)
        if len(self._walls):
            # An edge is only ever known to the tolerance.
            least += self._differences.worth(frame, self._tolerance)
        return least < gain < math.inf and not is_short(step, centre.point, self._tolerance)
