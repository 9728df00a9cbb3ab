"""The descent for more variables than a model can be fitted to."""

import math

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.gradient import GradientStep
from pyomo_fle.engine.adaptive.noise import Noise
from pyomo_fle.engine.adaptive.progress import Progress, negligible_gain
from pyomo_fle.engine.driver import Step
from pyomo_fle.engine.search import Search

# Under noise the descent has stalled once so many steps gain no more than the noise.
_PATIENCE = 10


class GradientDescent:
    """Gradient steps alone. Under noise, a table after each step sizes the next differences."""

    def __init__(self, units: Vector, tolerance: float, noise: float | None) -> None:
        self._noise, self._tolerance = Noise(units, noise), tolerance
        self._gradient = GradientStep(units, tolerance)
        self._start_value = math.nan
        self._progress: Progress

    @property
    def noise_level(self) -> float:
        return self._noise.level

    def first(self, search: Search, radius: float) -> Step:
        self._start_value = search.value
        self._noise.measure(search, search.value)
        return self.restart(search, radius)

    def restart(self, search: Search, radius: float) -> Step:
        self._follow_noise(search)
        self._progress = Progress(0, search.value)
        self._gradient.restart(radius * math.sqrt(len(search.x)))
        return self._gradient

    def after(self, step: Step, success: bool, search: Search) -> Step | None:
        if not success and not self._noise.present:
            self._noise.measure(search, search.value)
        self._follow_noise(search)
        self._progress.record(self._progress.cost + 1, search.value)
        lost = self._noise.level > 0 and self._progress.trend(_PATIENCE) <= self._noise.level
        return self._gradient if success and not lost else None

    def negligible_gain(self, search: Search) -> float:
        return negligible_gain(self._start_value, search.value, self._tolerance)

    def _follow_noise(self, search: Search) -> None:
        if self._noise.present:
            self._noise.average(search)
        self._gradient.noise = self._noise.level
