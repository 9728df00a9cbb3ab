"""Noticing that the iterate flees from the constraints, because violations cost too little.

Prices come from a model. One that sees a single side of a kinked limit sets them far too low.
"""

import math

import numpy as np

from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space
from pyomo_fle.engine.subproblem.merit import Goal

# A step flees if it goes so many units, and multiplies the violation by so much.
_FAR, _WORSENED = 0.5, 3.0
# Along a smooth limit, longer steps buy less for each violation. In a flight the rate holds.
_SAME_RATE = 1.4
_ABOVE_RATE = 2.0


class PenaltySafeguard:
    def __init__(self, space: Space, limits: Goal) -> None:
        self._space, self._limits = space, limits
        self._last: Point | None = None
        self._rate = math.nan
        self.least_prices = np.zeros(len(limits.lower))
        """Of each violation, so that no flight seen so far would have paid."""

    def follow(self, point: Point) -> None:
        if not len(self.least_prices) or point is (last := self._last):
            return
        self._last, earlier, self._rate = point, self._rate, math.nan
        if last is None or self._space.distance(point.x - last.x) < _FAR:
            return
        before, now = self._limits.violations(last), self._limits.violations(point)
        if now.sum() > _WORSENED * before.sum():
            self._rate = (last.objective - point.objective) / (now - before).sum()
            if earlier / _SAME_RATE < self._rate < earlier * _SAME_RATE:
                prices = _ABOVE_RATE * self._rate * now / now.max()
                self.least_prices = np.maximum(self.least_prices, prices)
