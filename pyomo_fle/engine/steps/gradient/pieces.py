"""The merit function of the gradient step, which makes constraints one more kind of kink."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import Table, finite
from pyomo_fle.engine.subproblem.merit import Goal

# The first penalty, relative to the objective's slope, its growth, and the most that it may grow.
_FIRST_PENALTY, _GROWTH, _MOST_GROWTH = 1.0, 3.0, 1e9
# It is set anew once that slope has fallen by this factor.
_STALE = 1e3
# It changes when the objective's own piece has a share in a step outside this range.
_OWN_SHARE = (0.1, 0.8)


class Pieces:
    """The merit is the largest piece: the objective, or it plus the penalty on one limit."""

    def __init__(self, goal: Goal) -> None:
        above, below = (np.flatnonzero(np.isfinite(side)) for side in (goal.upper, goal.lower))
        self._rows = 1 + np.append(above, below)
        self._signs = np.append(np.ones(len(above)), -np.ones(len(below)))
        self._limits = np.append(goal.upper[above], goal.lower[below])
        self.factors: Table = np.zeros((1 + len(self._rows), 1 + len(goal.lower)))
        """Of the objective and of each constraint, in each piece."""
        self.factors[:, 0], self._growth = 1.0, 1.0
        self._slope = np.inf
        self._prices, self._least = np.zeros((2, len(self._rows)))

    def __len__(self) -> int:
        return len(self.factors)

    def at(self, values: Vector) -> Vector:
        excess = self._prices * (values[self._rows] - self._limits)
        return np.asarray(values[0] + np.append(0.0, excess))

    def merit(self, values: Vector) -> float:
        return float(self.at(values).max() if len(self._rows) else values[0])

    def weigh(self, jacobian: Table, values: Vector) -> bool:
        """Price each limit to match the objective's slope, if that is new. Tell if it was."""
        if not (len(self._rows) and 0 <= _STALE * length(jacobian[0]) < self._slope):
            return False
        slopes = np.array([length(row) for row in jacobian])
        self._slope = slopes[0]
        # A constraint with no slope is scaled by its distance from its limit.
        scales = np.maximum(slopes[self._rows], np.abs(values[self._rows] - self._limits) / 1e3)
        self._set(finite(self._signs * _FIRST_PENALTY * (slopes[0] or 1.0) / scales))
        return True

    def keep_above(self, least_prices: Vector) -> bool:
        """Those are for each constraint. Tell whether they raised a price."""
        self._least = least_prices[self._rows - 1]
        if raised := bool((self._least > np.abs(self._prices)).any()):
            self._set(self._prices)
        return raised

    def adapt(self, own_share: float) -> bool:
        """Keep the penalty somewhat above the multipliers. Tell whether it changed."""
        if own_share < _OWN_SHARE[0] and self._growth < _MOST_GROWTH:
            factor = _GROWTH
        elif _OWN_SHARE[1] < own_share < 1 - 1e-6 and not self._least.any():
            factor = 1 / _GROWTH
        else:
            return False
        self._growth *= factor
        self._set(factor * self._prices)
        return True

    def _set(self, prices: Vector) -> None:
        self._prices = self._signs * np.maximum(np.abs(prices), self._least)
        self.factors[np.arange(1, len(self)), self._rows] = self._prices
