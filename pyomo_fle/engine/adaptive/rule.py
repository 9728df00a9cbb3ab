"""The adaptive switch rule: which step comes next."""

from itertools import cycle

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.adaptive.diagnosis import Diagnosis
from pyomo_fle.engine.adaptive.ending import Ending
from pyomo_fle.engine.adaptive.gradient import GradientStep
from pyomo_fle.engine.adaptive.model_step import ModelStep, Need
from pyomo_fle.engine.adaptive.neighbourhood import FIRST_RADIUS, Neighbourhood
from pyomo_fle.engine.adaptive.noise import ROUNDOFF, Noise
from pyomo_fle.engine.adaptive.poll_step import PollStep
from pyomo_fle.engine.adaptive.progress import Progress
from pyomo_fle.engine.adaptive.survey_step import SurveyStep
from pyomo_fle.engine.adaptive.units import variable_units
from pyomo_fle.engine.driver import Step
from pyomo_fle.engine.search import Search

# The most variables for which the model leads without noise, and for which it is used at all.
_MODEL_LEADS, _MODEL_FITS = 20, 100
_RESTART_RADII = (1.0, 0.2, 0.03)
_PLATEAU_GROWTH, _PLATEAU_RADIUS = 3.0, 100.0

# Windows of evaluations, in multiples of n + 1.
_RATE_WINDOW = 3
_SETTLED_WINDOW = 4
_NOISE_WINDOW, _LOUD_NOISE_WINDOW = 8, 25
_GRADIENT_TRIAL = 6
_HANDICAP = 0.01

# The model has settled once a window adds this share of `tolerance` to the total gain,
_SETTLED_GAIN = 0.1
# or the region is this many tolerances wide, or the gain is this share of the noise.
_SETTLED_EXTENT = 100.0
_SHARE_OF_NOISE = 0.05
# Noise above this share of the total gain is worth averaging out at length.
_LOUD = 1e-3


class Adaptive:
    """Model steps lead, with polls where the model needs points. Gradient steps take over at
    kinks and for the last digits. A stall leads to a restart at another scale, or to the end."""

    def __init__(self, problem: Problem, tolerance: float, stated_noise: float | None) -> None:
        self._units, self._tolerance = variable_units(problem), tolerance
        self._round = problem.size + 1
        self._noise = Noise(self._units, stated_noise)
        self._near = Neighbourhood(self._units, self._noise)
        self._diagnosis = Diagnosis(self._near)
        self.model = ModelStep(self._near)
        self.gradient = GradientStep(self._units, tolerance)
        self.poll = PollStep(self._near, self.model)
        self.survey = SurveyStep(self._near)
        self._radii = cycle(_RESTART_RADII)
        self._rate_to_beat = 0.0
        self._progress: Progress
        self._ending: Ending

    def first(self, search: Search) -> Step:
        self._ending = Ending(search.value, self._tolerance)
        self._near.archive.add(search.x, search.value)
        self._noise.measure(search, search.value)
        if len(search.x) > (_MODEL_FITS if self._noise.present else _MODEL_LEADS):
            return self._to_gradient(search, None, rate_to_beat=0.0)
        return self.survey

    def after(self, step: Step, success: bool, search: Search) -> Step:
        if step is self.survey:
            return self._after_survey(search)
        if step is self.gradient:
            return self._after_gradient(success, search)
        if step is self.model:
            self._progress.record(self._near.evaluations, self.model.fit.best_estimate)
            self._diagnosis.note(self.model.surprise)
            if self.model.need is not Need.NOTHING:
                return self.poll
        return self._after_model(search)

    def _after_survey(self, search: Search) -> Step:
        if self.survey.flat and self._near.region.radius < _PLATEAU_RADIUS:
            self._near.region.radius *= _PLATEAU_GROWTH
            return self.survey
        return self._to_model(search)

    def _after_model(self, search: Search) -> Step:
        if self._has_settled(search):
            return self._after_settling(search)
        gain, rippled = self._recent_gain(), self._noise.rippled
        if self._diagnosis.calls_for_gradients(search, self.model.fit, gain):
            return self._to_gradient(search, self._near.typical_radius, gain)
        return self.model if rippled == self._noise.rippled else self._to_model(search)

    def _recent_gain(self) -> float:
        window = _RATE_WINDOW * self._round
        return window * self._progress.rate(window)

    def _after_settling(self, search: Search) -> Step:
        noise = self._noise
        if noise.rippled:
            # A ripple is real, so the last word belongs to the values themselves.
            noise.forget_ripple()
            self._near.noise_level = 0.0
            return self._to_gradient(search, self._near.typical_radius, rate_to_beat=0.0)
        if noise.level or self._ending.is_idle(search, self._near.noise_level):
            return self._restart(search)
        if self._diagnosis.finds_noise(search) or self._diagnosis.finds_ripple(search, 0.0):
            return self._to_model(search)
        if self._near.noise_level:
            return self._restart(search)
        return self._to_gradient(search, self._near.typical_radius, rate_to_beat=0.0)

    def _has_settled(self, search: Search) -> bool:
        near, total = self._near, self._ending.total_gain(search)
        sizes = np.maximum(np.abs(search.x), self._units)
        if (near.region.extent < _SETTLED_EXTENT * self._tolerance * sizes).all():
            return True
        if near.noise_level:
            window = _LOUD_NOISE_WINDOW if near.noise_level > _LOUD * total else _NOISE_WINDOW
            return self._progress.trend(window * self._round) <= _SHARE_OF_NOISE * near.noise_level
        negligible = max(_SETTLED_GAIN * self._tolerance * total, ROUNDOFF * abs(search.value))
        return self._progress.gain(_SETTLED_WINDOW * self._round) <= negligible

    def _after_gradient(self, success: bool, search: Search) -> Step:
        self._near.archive.add(search.x, search.value)
        if not success:
            if not self.gradient.kinked and self._diagnosis.finds_ripple(search, 0.0):
                return self._to_model(search)
            return self._restart(search)
        self._progress.record(self._progress.cost + self._round, search.value)
        if self.gradient.kinked or self._progress.cost < self._next_review:
            return self.gradient
        self._next_review = 2 * self._progress.cost
        gain = self._recent_gain()
        if self._diagnosis.finds_ripple(search, gain):
            return self._to_model(search)
        keeps_up = self._diagnosis.kinked or gain >= _HANDICAP * self._rate_to_beat
        return self.gradient if keeps_up else self._to_model(search)

    def _to_model(self, search: Search) -> Step:
        self._progress = Progress(self._near.evaluations, search.value)
        return self.model

    def _to_gradient(self, search: Search, radius: float | None, rate_to_beat: float) -> Step:
        self._near.move_to_lowest(search)
        self._progress, self._rate_to_beat = Progress(0, search.value), rate_to_beat
        self._next_review = _GRADIENT_TRIAL * self._round
        self.gradient.noise = self._noise.level
        self.gradient.restart(radius)
        return self.gradient

    def _restart(self, search: Search) -> Step:
        self._ending.stalled(search, self._near.noise_level)
        radius = next(self._radii)
        if len(search.x) > _MODEL_FITS:
            return self._to_gradient(search, radius, rate_to_beat=0.0)
        self._near.restart(search, radius)
        return self.survey
