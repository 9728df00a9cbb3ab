"""When a stretch of steps has done all that it can."""

import math

import numpy as np

from pyomo_fle.engine.driver import Obstacle, Report
from pyomo_fle.engine.local.progress import Progress
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.values import is_loud

# Windows of evaluations, in multiples of n + 1.
_RECENT_WINDOW = 3
_SETTLED_WINDOW, _KINKED_WINDOW = 4, 20
_LEAST_WINDOW = 30
_NOISE_WINDOW, _LOUD_NOISE_WINDOW = 10, 40
# A gain below this share of the noise is lost in it.
_SHARE_OF_NOISE = 0.05
# A descent is expected to gain at most so many times what its latest evaluations did. Gains come
# unevenly along nonlinear constraints, which get the second figure.
_HOPES = (5.0, 20.0)


def is_hopeless(context: Context, progress: Progress, to_beat: float) -> bool:
    """Whether a descent cannot reach that value, at its pace."""
    if to_beat == math.inf:
        return False
    curved = context.aim.binding.any() or not context.aim.meets(context.iterate.estimate)
    rounds = _SETTLED_WINDOW if context.noise.present or curved else _SETTLED_WINDOW / 2
    pace = abs(progress.gain(rounds * (context.space.dimension + 1)))
    return context.merit - _HOPES[bool(curved)] * pace - context.gain.least > to_beat


class StoppingRule:
    def __init__(self, context: Context) -> None:
        self._round, self._first_count = context.space.dimension + 1, context.archive.count
        self._progress = Progress(context)

    @property
    def recent_gain(self) -> float:
        return self._progress.recent_gain(_RECENT_WINDOW * self._round)

    @property
    def decay(self) -> float:
        """The latest gain, as a share of the one before."""
        window = _RECENT_WINDOW * self._round
        latest = self._progress.gain(window)
        return float(np.divide(latest, self._progress.gain(2 * window) - latest))

    @property
    def rounds(self) -> float:
        """The evaluations of this stretch, in multiples of n + 1."""
        return (self._progress.cost - self._first_count) / self._round

    def is_met(self, report: Report, context: Context) -> bool:
        """The step says so itself, or its region has collapsed, or its gains have dried up."""
        self._progress.record(context)
        if (
            report.obstacle in (Obstacle.MINIMUM, Obstacle.ROUGHNESS)
            or report.radius < context.tolerance
        ):
            return True
        negligible = context.gain.worth_pursuing
        if report.noise and context.noise.present:
            loud = is_loud(context, report.noise) and not context.is_plainly_infeasible
            window = _LOUD_NOISE_WINDOW if loud else _NOISE_WINDOW
            trend = self._progress.trend(window * self._round)
            return trend <= max(_SHARE_OF_NOISE * report.noise, negligible)
        window = (
            _KINKED_WINDOW if context.kinks.crossing or len(context.space.edge) else _SETTLED_WINDOW
        )
        gain = self._progress.gain(
            self._round
            if report.promise <= negligible
            else max(window * self._round, _LEAST_WINDOW)
        )
        return abs(gain) <= negligible
