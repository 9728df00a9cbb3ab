"""One descent to a local minimum: the choice between model, poll and gradient steps."""

import math

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.diagnosis import Diagnosis
from pyomo_fle.engine.adaptive.gradient import GradientStep
from pyomo_fle.engine.adaptive.linalg import length
from pyomo_fle.engine.adaptive.model_step import ModelStep, Need
from pyomo_fle.engine.adaptive.neighbourhood import Neighbourhood
from pyomo_fle.engine.adaptive.noise import Noise
from pyomo_fle.engine.adaptive.outage import require_working
from pyomo_fle.engine.adaptive.poll_step import PollStep
from pyomo_fle.engine.adaptive.progress import Progress, negligible_gain
from pyomo_fle.engine.adaptive.survey_step import SurveyStep
from pyomo_fle.engine.driver import Step
from pyomo_fle.engine.search import Search

# Without noise, the model leads for at most this many variables.
_MODEL_LEADS = 16
_PLATEAU_GROWTH, _PLATEAU_RADIUS = 3.0, 100.0

# Windows of evaluations, in multiples of n + 1.
_RECENT_WINDOW = 3
_SETTLED_WINDOW = 4
_NOISE_WINDOW, _LOUD_NOISE_WINDOW = 10, 40
_GRADIENT_TRIAL = 6

# A gain below this share of the noise is lost in it.
_SHARE_OF_NOISE = 0.05
# Gradient steps that gain less than this share of what the model did hand back to it.
_FALLING_BEHIND = 0.01
# After so many recent failures, check for an outage before paying for differences.
_SUSPECT_FAILURES = 3


class ModelDescent:
    """Model steps lead, with polls where the model needs points.

    Gradient steps take over at kinks, for many variables, and for the last digits.
    """

    def __init__(self, units: Vector, tolerance: float, noise: float | None) -> None:
        self._units, self._tolerance, self._round = units, tolerance, len(units) + 1
        self._noise = Noise(units, noise)
        self._near = Neighbourhood(units, self._noise)
        self._diagnosis = Diagnosis(self._near)
        self._model = ModelStep(self._near)
        self._gradient = GradientStep(units, tolerance)
        self._poll = PollStep(self._near, self._model)
        self._survey = SurveyStep(self._near)
        self._progress: Progress
        self._gain_to_match = 0.0
        self._next_review = 0
        self._checked_value = math.inf

    @property
    def noise_level(self) -> float:
        return self._near.noise_level

    def first(self, search: Search, radius: float) -> Step:
        self._near.start_value = search.value
        self._near.archive.add(search.x, search.value)
        self._near.region.radius = radius
        self._noise.measure(search, search.value)
        if len(search.x) > _MODEL_LEADS and not self._noise.present:
            return self._to_gradient(search, radius * math.sqrt(len(search.x)))
        return self._survey

    def restart(self, search: Search, radius: float) -> Step:
        """Look around the iterate afresh, at another scale."""
        if not self.noise_level:
            self._near.archive.add(search.x, search.value)
        travelled = length(search.x / self._units) / math.sqrt(len(search.x))
        self._near.restart(search, radius * max(1.0, travelled))
        return self._survey

    def after(self, step: Step, success: bool, search: Search) -> Step | None:
        """The next step, or None if the descent has stalled."""
        if step is self._survey:
            return self._after_survey(search)
        if step is self._gradient:
            return self._after_gradient(success, search)
        if step is self._model:
            self._progress.record(self._near.evaluations, self._near.best_value)
            self._diagnosis.note(self._model.surprise)
            if self._model.need is not Need.NOTHING:
                return self._poll
        return self._after_settling(search) if self._has_settled(search) else self._go_on(search)

    def negligible_gain(self, search: Search) -> float:
        return negligible_gain(self._near.start_value, search.value, self._tolerance)

    def _after_survey(self, search: Search) -> Step:
        if self._survey.flat and self._near.region.radius < _PLATEAU_RADIUS:
            self._near.region.radius *= _PLATEAU_GROWTH
            return self._survey
        return self._to_model(search)

    def _go_on(self, search: Search) -> Step:
        gain, rippled = self._recent_gain(), self._noise.rippled
        if self._diagnosis.calls_for_gradients(search, self._model.fit, gain):
            return self._to_gradient(search, self._near.typical_radius, gain)
        return self._model if rippled == self._noise.rippled else self._to_model(search)

    def _has_settled(self, search: Search) -> bool:
        sizes = np.maximum(np.abs(search.x), self._units)
        if (self._near.region.extent < self._tolerance * sizes).all():
            return True
        negligible = self.negligible_gain(search)
        if noise := self._near.noise_level:
            window = self._round * (_LOUD_NOISE_WINDOW if self._near.is_loud else _NOISE_WINDOW)
            return self._progress.trend(window) <= max(_SHARE_OF_NOISE * noise, negligible)
        window = self._round * (1 if self._model.expects_at_most(negligible) else _SETTLED_WINDOW)
        return self._progress.gain(window) <= negligible

    def _after_settling(self, search: Search) -> Step | None:
        if self._noise.rippled:
            # A ripple is part of the function, so the last word belongs to a close look.
            self._noise.forget_ripple()
            self._near.averaging = False
            return self._to_model(search)
        if self._near.noise_level:
            return self._to_model(search) if self._near.corrects_noise(search) else None
        self._near.move_to_lowest(search)
        negligible = self.negligible_gain(search)
        if search.value < self._checked_value - negligible:
            self._checked_value = search.value
            if self._diagnosis.finds_noise(search) or self._diagnosis.finds_ripple(search, 0.0):
                return self._to_model(search)
            if not self._model.expects_at_most(negligible) or self._diagnosis.doubts_the_model:
                return self._to_gradient(search, self._near.typical_radius)
        return None

    def _after_gradient(self, success: bool, search: Search) -> Step | None:
        self._near.archive.add(search.x, search.value)
        self._progress.record(self._progress.cost + self._round, search.value)
        under_review = self._progress.cost >= self._next_review and not self._gradient.kinked
        if success and not under_review:
            return self._gradient
        self._next_review = 2 * self._progress.cost
        gain = self._recent_gain() if success else 0.0
        if not success and self._diagnosis.finds_noise(search):
            return self._to_model(search)
        if under_review:
            behind = success and gain < _FALLING_BEHIND * self._gain_to_match
            diagnosis = self._diagnosis
            if diagnosis.finds_ripple(search, gain) or (behind and not diagnosis.kinked):
                return self._to_model(search)
        if success:
            return self._gradient
        self._checked_value = search.value
        return None

    def _recent_gain(self) -> float:
        return self._progress.recent_gain(_RECENT_WINDOW * self._round)

    def _to_model(self, search: Search) -> Step:
        self._progress = Progress(self._near.evaluations, search.value)
        return self._model

    def _to_gradient(self, search: Search, radius: float, gain_to_match: float = 0.0) -> Step:
        if self._near.archive.recent_failures >= _SUSPECT_FAILURES:
            require_working(search)
        self._near.move_to_lowest(search)
        self._progress, self._gain_to_match = Progress(0, search.value), gain_to_match
        self._next_review = _GRADIENT_TRIAL * self._round
        self._gradient.restart(radius)
        return self._gradient
