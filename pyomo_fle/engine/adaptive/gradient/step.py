"""The step itself: take a gradient, add it to the model, and search where the model points."""

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.gradient.descent import Descent
from pyomo_fle.engine.adaptive.gradient.differences import Differences
from pyomo_fle.engine.adaptive.gradient.frame import Frame, Trial, is_short, sizes_of
from pyomo_fle.engine.adaptive.gradient.kinks import KinkGauge
from pyomo_fle.engine.search import Search

# The first step, relative to the largest variable.
_FIRST_RADIUS = 0.2
# A second look starts with a step of this many tolerances, or spacings if that is longer.
_LOOK_TOLERANCES = 1e4
_LOOK_SPACINGS = 10.0
_LOOK_OFFSET = 0.1
# It has led somewhere if it moved this many tolerances, and gained this many errors.
_SIGNIFICANT_MOVE = 100.0
_SIGNIFICANT_GAIN = 10.0


class GradientStep:
    """Runs one `Descent` after another, until a fresh one leads nowhere."""

    kind = StepKind.FULL
    name = "bfgs"

    def __init__(self, units: Vector, tolerance: float) -> None:
        self.noise = 0.0
        """The standard deviation of the values, if above rounding. It may change at any time."""
        self._units = units
        self._tolerance = tolerance
        self._kinks = KinkGauge()
        self.restart()

    @property
    def kinked(self) -> bool:
        """Whether the latest steps have crossed kinks. It takes a few gradients to tell."""
        return self._kinks.kinked

    def restart(self, radius: float | None = None) -> None:
        """Forget the gradients and the metric. The next step is `radius` units long."""
        self._radius = radius
        self._differences = Differences(len(self._units))
        self._descent: Descent | None = None
        self._left_at: Vector | None = None
        self._stalled_at: Trial | None = None

    def take(self, search: Search) -> bool:
        """Move the iterate, at the cost of one gradient or a few.

        False means that nothing more is to be gained: a descent has stalled here, and so has a
        second one that shared nothing with it.
        """
        frame = Frame(search, self._units)
        self._differences.noise = self.noise
        if self._descent is None:
            radius = self._radius or _FIRST_RADIUS * sizes_of(frame.centre.point).max()
            self._descent = self._descend(frame.centre, radius)
        elif self._left_at is None or not np.array_equal(search.x, self._left_at):
            self._descent.resume(frame.centre)
        while not (moved := self._descent.advance(frame)) and self._has_got_further(frame):
            self._descent = self._look_again(frame)
        self._left_at = search.x
        return moved

    def _descend(self, start: Trial, radius: float) -> Descent:
        return Descent(start, radius, self._tolerance, self._differences, self._kinks)

    def _has_got_further(self, frame: Frame) -> bool:
        centre, before = frame.centre, self._stalled_at
        if before is None:
            return True
        doubt = self._differences.error(centre) + self._differences.worth(frame, self._tolerance)
        return before.value - centre.value > _SIGNIFICANT_GAIN * doubt and not is_short(
            centre.point - before.point, centre.point, _SIGNIFICANT_MOVE * self._tolerance
        )

    def _look_again(self, frame: Frame) -> Descent:
        """A stall may come from stale cuts, a collapsed metric or poor differences."""
        centre = self._stalled_at = frame.centre
        sizes = sizes_of(centre.point)
        reach = max(
            min(_LOOK_TOLERANCES * self._tolerance, _FIRST_RADIUS),
            _LOOK_SPACINGS * self._differences.spacing / sizes.max(),
        )
        self._differences.central = self.noise > 0 or not self.kinked
        # The iterate may be right on a kink, where differences would mix its two sides.
        offset = _LOOK_OFFSET * reach * sizes * frame.rng.uniform(-1, 1, len(sizes))
        (beside,) = frame.evaluate([centre.point + offset])
        return self._descend(centre if beside.failed else beside, reach * sizes.max())
