"""How fast a stretch of steps has been gaining."""

import math
from bisect import bisect_right

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.steps.context import Context


class Progress:
    """The objective and the violations after each iteration, against the evaluations spent.

    Gains are in the merit with the latest weights, since those change on the way.
    """

    def __init__(self, context: Context) -> None:
        self._costs: list[int] = []
        self._terms = np.empty((1, len(context.iterate.estimate.values)))
        self.record(context)

    @property
    def cost(self) -> int:
        return self._costs[-1]

    def record(self, context: Context) -> None:
        if len(self._costs) == len(self._terms):
            self._terms = np.vstack([self._terms, self._terms])
        estimate, terms = context.iterate.estimate, self._terms[len(self._costs)]
        terms[0], terms[1:] = estimate.objective, context.aim.limits.violations(estimate)
        self._weights = context.aim.merit.weights
        self._costs.append(context.archive.count)

    def gain(self, window: float) -> float:
        """The gain of the last `window` evaluations. It is infinite until so many are spent."""
        start = bisect_right(self._costs, self.cost - window) - 1
        return self._fall(start) if start >= 0 else math.inf

    def trend(self, window: float) -> float:
        """Like `gain`, between the means of the window's two halves, for values that jitter."""
        start, middle = (
            bisect_right(self._costs, self.cost - span) for span in (window, window / 2)
        )
        if not start:
            return math.inf
        halves = (
            self._terms[min(start, middle - 1) : middle],
            self._terms[middle : len(self._costs)],
        )
        return self._merit(halves[0].mean(axis=0) - halves[1].mean(axis=0))

    def recent_gain(self, window: float) -> float:
        """Like `gain`, but extrapolated from the whole stretch while that is shorter."""
        start = max(bisect_right(self._costs, self.cost - window) - 1, 0)
        return self._fall(start) * window / max(self.cost - self._costs[start], 1)

    def _fall(self, start: int) -> float:
        return self._merit(self._terms[start] - self._terms[len(self._costs) - 1])

    def _merit(self, terms: Vector) -> float:
        return float(terms[0] + (terms[1:] @ self._weights if len(self._weights) else 0.0))
