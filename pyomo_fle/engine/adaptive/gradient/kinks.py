"""Telling a kinked function from a smooth one, at no cost in evaluations."""

_MEMORY = 6
# Steps along a kink often stay on one side, so the verdict is slower to go than to come.
_KINKED = 0.15
_STILL_KINKED = 0.05


class KinkGauge:
    """Over a short step, a smooth function rises by the mean of its slopes at the two ends.

    With a kink on the way it misses that by a share of the change in slope, however short the
    step. This follows the mean of that share.
    """

    def __init__(self) -> None:
        self.kinked = False
        self._mean_miss = 0.0
        self._steps = 1

    def record(self, rise: float, first_slope: float, last_slope: float, error: float) -> None:
        """The slopes are per step. A change within their `error` tells nothing."""
        change = abs(last_slope - first_slope)
        if change > error:
            miss = abs(2 * rise - first_slope - last_slope) / change
            self._steps = min(self._steps + 1, _MEMORY)
            self._mean_miss += (min(1.0, miss) - self._mean_miss) / self._steps
            self.kinked = self._mean_miss > (_STILL_KINKED if self.kinked else _KINKED)
