"""The adaptive switch rule: descend, look around afresh, and stop when that gains nothing."""

import math
from itertools import cycle

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.adaptive.descent import ModelDescent
from pyomo_fle.engine.adaptive.large import GradientDescent
from pyomo_fle.engine.adaptive.outage import require_working
from pyomo_fle.engine.adaptive.units import variable_units
from pyomo_fle.engine.convergence import confirm_convergence
from pyomo_fle.engine.driver import Step
from pyomo_fle.engine.search import Search

# The most variables to which a model is fitted.
_MODEL_FITS = 100
# In units of the variables.
_FIRST_RADIUS = 0.2
_RESTART_RADII = (0.5, 0.1, 2.0)
# A gain below this share of the noise does not count.
_SHARE_OF_NOISE = 0.5


class Adaptive:
    def __init__(self, problem: Problem, tolerance: float, stated_noise: float | None) -> None:
        descent = ModelDescent if problem.size <= _MODEL_FITS else GradientDescent
        self._descent = descent(variable_units(problem), tolerance, stated_noise)
        self._tolerance = tolerance
        self._radii = cycle(_RESTART_RADII)
        self._value_to_beat = math.inf

    def first(self, search: Search) -> Step:
        return self._descent.first(search, _FIRST_RADIUS)

    def after(self, step: Step, success: bool, search: Search) -> Step:
        return self._descent.after(step, success, search) or self._after_stall(search)

    def _after_stall(self, search: Search) -> Step:
        descent = self._descent
        if search.value >= self._value_to_beat:
            self._try_to_finish(search)
        margin = max(descent.negligible_gain(search), _SHARE_OF_NOISE * descent.noise_level)
        self._value_to_beat = search.value - margin
        return descent.restart(search, next(self._radii))

    def _try_to_finish(self, search: Search) -> None:
        """Raise `Stop`, unless the last check finds a way down."""
        if noise := self._descent.noise_level:
            require_working(search)
            raise Stop(
                Status.CONVERGED,
                "Converged: further progress is lost in the noise, "
                f"whose standard deviation is about {search.gateway.noise or noise:.2g}.",
            )
        before = search.value
        confirm_convergence(search, self._tolerance)
        if before - search.value <= self._descent.negligible_gain(search):
            raise Stop(Status.CONVERGED, "Converged: no step gains more than roundoff.")
