"""Telling a kinked function from a smooth one, at no cost in evaluations."""

_MEMORY = 6
_KINKED = 0.2


class KinkGauge:
    """Over a short step, a smooth function rises by the mean of its slopes at the two ends.

    With a kink on the way it misses that by a share of the change in slope, however short the
    step. This follows the mean of that share.
    """

    def __init__(self) -> None:
        self._mean_miss = 0.0

    @property
    def kinked(self) -> bool:
        return self._mean_miss > _KINKED

    def record(self, rise: float, first_slope: float, last_slope: float, error: float) -> None:
        """The slopes are per step. A change within their `error` tells nothing."""
        change = abs(last_slope - first_slope)
        if change > error:
            miss = abs(2 * rise - first_slope - last_slope) / change
            self._mean_miss += (min(1.0, miss) - self._mean_miss) / _MEMORY
