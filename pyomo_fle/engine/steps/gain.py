"""Which gain counts. Nothing else decides that, and it does not depend on the way to the point.

A gain counts if it exceeds both `LUCK` deviations of the noise, and `tolerance` times the
objective's size. That size is the objective's value, but at most its variation over one unit in the
flatter directions, since an offset means nothing, and at least the root of `tolerance` times that
variation, since a value may tend to 0. Beside a jump, its height takes the place of `tolerance`, up
to the root of that: a search can only crawl along its rim.
"""

import math
from typing import NamedTuple

from pyomo_fle.engine.evidence.archive import Variation
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.numerics.matrices import EPSILON

LEAST_MOVE = 100.0
"""In tolerances: the shortest move that leads elsewhere."""
_LAST_DIGIT = 4 * EPSILON


class Gain(NamedTuple):
    tolerance: float
    value: float
    variation: Variation
    deviation: float
    """Of the Lagrangian's noise."""
    averaged: bool
    """Whether a model averages that noise, and so can follow gains that no two values show."""
    jump: float = 0.0
    """The height of one beside the point, as a share of its output's variation."""

    @property
    def least(self) -> float:
        """The least gain that counts: one that shows that a search has not converged."""
        return max(self.worth_pursuing, LUCK * self.deviation)

    @property
    def worth_pursuing(self) -> float:
        """The same for steps, which may average the noise."""
        rim = min(self.jump, self.tolerance**0.5) * min(abs(self.value), self.variation.steepest)
        return max(self.tolerance * self._size, rim, self._unresolved)

    @property
    def negligible(self) -> float:
        """One that is not worth an evaluation. Steps go that far, so that polls find nothing."""
        return max(self.tolerance**1.5 * self._size, self._unresolved)

    @property
    def of_a_move(self) -> float:
        """One that last digits cannot explain, even at a kink, where the value is linear."""
        return max(self.tolerance**0.5 * self._size, self.worth_pursuing, LUCK * self._unresolved)

    def surcharge(self, distance: float) -> float:
        """How many times more a move of so many units must gain.

        A tiny one only sharpens the last digits, unless its gain shows a unit far too wide.
        """
        return 1.0 if distance > LEAST_MOVE * self.tolerance else 1 / math.sqrt(self.tolerance)

    def across_an_edge(self, slope: float, distance: float) -> float:
        """What is lost because a failing edge is only known to this distance, in units.

        The slope may be infinite there, and must not excuse what could be gained along the edge.
        """
        return min(slope * distance, self.of_a_move)

    @property
    def _size(self) -> float:
        least = math.sqrt(self.tolerance) * self.variation.flatter
        return min(max(abs(self.value), least), self.variation.flatter)

    @property
    def _unresolved(self) -> float:
        return max(_LAST_DIGIT * abs(self.value), 0.0 if self.averaged else LUCK * self.deviation)
