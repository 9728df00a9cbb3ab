"""How fast a kind of step has been gaining."""

import math
from bisect import bisect_right
from statistics import fmean

from pyomo_fle.engine.adaptive.tables import EPSILON

_LAST_DIGIT = 10 * EPSILON


def negligible_gain(start_value: float, value: float, tolerance: float) -> float:
    """Near a smooth minimum the value changes with the square of the distance."""
    return max(tolerance**2 * (start_value - value), _LAST_DIGIT * abs(value))


class Progress:
    """The value after each iteration of one stretch of steps, against the evaluations spent."""

    def __init__(self, evaluations: int, value: float) -> None:
        self._costs, self._values = [evaluations], [value]

    @property
    def cost(self) -> int:
        return self._costs[-1]

    def record(self, evaluations: int, value: float) -> None:
        self._costs.append(evaluations)
        self._values.append(value)

    def gain(self, window: float) -> float:
        """The gain of the last `window` evaluations. It is infinite until so many are spent."""
        start = bisect_right(self._costs, self.cost - window) - 1
        return self._values[start] - self._values[-1] if start >= 0 else math.inf

    def trend(self, window: float) -> float:
        """Like `gain`, between the means of the window's two halves, for values that jitter."""
        start, middle = (
            bisect_right(self._costs, self.cost - span) for span in (window, window / 2)
        )
        if not start:
            return math.inf
        start = min(start, middle - 1)
        return fmean(self._values[start:middle]) - fmean(self._values[middle:])

    def recent_gain(self, window: float) -> float:
        """Like `gain`, but extrapolated from the whole stretch while that is shorter."""
        start = max(bisect_right(self._costs, self.cost - window) - 1, 0)
        spent = max(self.cost - self._costs[start], 1)
        return (self._values[start] - self._values[-1]) * window / spent
