"""The step itself: take a gradient, add it to the bundle and the metric, and search."""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.gradient.bundle import Bundle
from pyomo_fle.engine.adaptive.gradient.direction import Direction, best_direction
from pyomo_fle.engine.adaptive.gradient.frame import Frame, Trial, length
from pyomo_fle.engine.adaptive.gradient.line_search import search_line
from pyomo_fle.engine.adaptive.gradient.metric import Metric, new_metric
from pyomo_fle.engine.search import Search

_EPSILON = float(np.finfo(float).eps)
_FIRST_RADIUS = 0.2
_KINK_MEMORY = 6
_KINKED = 0.2
_JITTER = 10.0
_SPACING = 1.0
_HASTY = True
_CHECK_RADIUS = 1e4
_SIGNIFICANT_MOVE = 100.0
_ALWAYS = 1
_BEYOND = 1
_KEEP = 1


class GradientStep:
    kind = StepKind.FULL
    name = "bfgs"

    def __init__(self, units: Vector, tolerance: float) -> None:
        self.noise = 0.0
        """The standard deviation of the values, if above rounding. It may change at any time."""
        self._units = units
        self._tolerance = tolerance
        self._asymmetry = 0.0
        self.restart()

    @property
    def kinked(self) -> bool:
        return self._asymmetry > _KINKED

    def restart(self, radius: float | None = None) -> None:
        """Forget the gradients and the metric. The next step is `radius` units long."""
        self._radius = radius
        self._bundle = Bundle(len(self._units))
        self._metric: Metric | None = None
        self._anchor: tuple[Trial, Vector] | None = None
        self._pending: Trial | None = None
        self._left_at: Vector | None = None
        self._checked: Trial | None = None
        self._gain = math.inf
        self._on_kink = False
        self._central = False
        self._idle = 0
        self._steepness = np.zeros(len(self._units))

    def take(self, search: Search) -> bool:
        """Move the iterate. False means that nothing more is to be gained from here."""
        frame = Frame(search, self._units)
        if self._left_at is None or not np.array_equal(search.x, self._left_at):
            self._pending, self._idle = frame.centre, 0
        moved = False
        while not moved:
            if self._pending:
                self._learn(frame, self._pending)
            direction = self._plan(frame)
            if direction:
                moved = self._search(frame, direction)
            elif not self._look_again(frame):
                break
        self._left_at = search.x
        return moved

    def _level(self, at: Trial) -> float:
        """The error of a value: noise, its own rounding, and that of the variables."""
        return self.noise + _EPSILON * float(abs(at.value) + self._steepness @ np.abs(at.point))

    def _spacing(self, at: Trial) -> Vector:
        sizes, level = np.maximum(np.abs(at.point), 0.1), self._level(at)
        if self._metric is None:
            relative = self.noise / abs(at.value) if at.value else 0.0
            return sizes * min(math.sqrt(_EPSILON + relative), 0.1)
        curvatures = self._metric.curvatures()
        spacing = 2 * np.sqrt(level / curvatures)
        if self._central:
            spacing = np.cbrt(spacing**2 * sizes)
        elif self._on_kink and self._steepness.any():
            spacing = np.minimum(
                spacing,
                _SPACING * np.cbrt(level) ** 2 * np.cbrt(self._gain) / self._steepness.max(),
            )
        return np.clip(spacing, 1e3 * _EPSILON * sizes, 0.1 * np.maximum(sizes, 1.0))

    def _measure(self, frame: Frame, at: Trial) -> Vector:
        spacing = self._spacing(at)
        while True:
            gradient = frame.gradient(at, spacing, self._central)
            gradient[~np.isfinite(gradient)] = 0.0
            drowned = np.abs(gradient * spacing).max() <= 10 * self._level(at)
            if (
                self._metric
                or not drowned
                or spacing.max() > 0.01 * max(1.0, np.abs(at.point).max())
            ):
                return gradient
            spacing = spacing * 100

    def _learn(self, frame: Frame, at: Trial) -> None:
        gradient = self._measure(frame, at)
        self._pending, self._steepness = None, np.abs(gradient)
        self._bundle.add(at, gradient)
        centre = frame.centre
        if self._metric is None:
            radius = self._radius or _FIRST_RADIUS * max(1.0, np.abs(centre.point).max())
            pressed = centre.point == np.where(gradient < 0, frame.upper, frame.lower)
            slope = length(gradient * ~pressed) or length(gradient)
            if 0 < slope < math.inf:
                self._metric = new_metric(len(gradient), radius / slope)
        elif self._anchor:
            before, old_gradient = self._anchor
            step, change = at.point - before.point, gradient - old_gradient
            self._metric.update(step, change, self._on_kink or bool(_ALWAYS))
            if self._on_kink:
                self._metric.round_off()
            bend = abs(step @ change)
            if bend > 100 * self._level(at):
                skew = abs(2 * (at.value - before.value) - step @ (gradient + old_gradient)) / bend
                self._asymmetry += (min(skew, 1.0) - self._asymmetry) / _KINK_MEMORY
        if self._anchor is None or not self._null:
            self._anchor = (at, gradient)

    _null = False

    def _plan(self, frame: Frame) -> Direction | None:
        if self._metric is None or self._idle > min(len(self._units) + 3, 20):
            return None
        centre, bundle = frame.centre, self._bundle
        level = self._level(centre)
        gaps = bundle.safe_gaps(centre, self._metric, 10 * level)
        if self._on_kink:
            gaps += (
                _JITTER
                * np.cbrt(level)
                * np.cbrt(self._gain) ** 2
                * frame.rng.random(len(gaps))
                * (self._gain > 1e6 * level)
            )
            gaps -= gaps.min()
        direction = best_direction(frame, self._metric, bundle.gradients, gaps)
        bundle.mark_used(direction.weights)
        self._on_kink = np.count_nonzero(direction.weights) > 1
        if not level < direction.gain < math.inf or self._is_short(direction.step, centre, 1.0):
            return None
        self._gain = direction.gain
        return direction

    def _is_short(self, step: Vector, centre: Trial, tolerances: float) -> bool:
        sizes = np.maximum(np.abs(centre.point), 1.0)
        return not (np.abs(step) > tolerances * self._tolerance * sizes).any()

    def _search(self, frame: Frame, direction: Direction) -> bool:
        centre = frame.centre
        hasty = len(self._bundle) > 1 and (self.kinked or _HASTY)
        found = search_line(frame, direction, hasty, 2 * self.noise)
        self._pending, self._null = found.telling, found.best is None
        self._idle += 1
        if found.telling is None:
            self._idle += 1000
        if found.best is None:
            if len(self._bundle) == 1 and self._bundle.values[0] == centre.value:
                # Differences taken right on a kink mix its sides, and make a false cut.
                self._bundle = Bundle(len(self._units))
            return False
        if centre.value - found.best.value > self._level(centre) and not self._is_short(
            found.best.point - centre.point, centre, 1.0
        ):
            self._idle = 0
        frame.move(found.best)
        return True

    def _look_again(self, frame: Frame) -> bool:
        """Start afresh beside the iterate, unless the last fresh start led nowhere."""
        centre, checked = frame.centre, self._checked
        if checked and (
            checked.value - centre.value <= 10 * self._level(centre)
            or self._is_short(centre.point - checked.point, centre, _SIGNIFICANT_MOVE)
        ):
            return False
        sizes = np.maximum(np.abs(centre.point), 1.0)
        radius = _CHECK_RADIUS * self._tolerance
        self.restart(radius * sizes.max())
        self._checked, self._null = centre, False
        offset = 0.1 * radius * sizes * frame.rng.uniform(-1, 1, len(sizes))
        (beside,) = frame.evaluate([centre.point + offset])
        self._pending = centre if math.isnan(beside.value) else beside
        return True
