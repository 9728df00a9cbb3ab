"""The test for feasible points whose values fall without a floor."""

import math

import numpy as np

from pyomo_fle.engine import verdicts
from pyomo_fle.engine.steps.context import Context

# In the first units: from where on the iterate is watched, and how far it must run away.
_WATCHED, _FAR_POINT = 100.0, 1e18
# The same for the variable in the user's own unit, and for the objective in its first size.
_FAR_SIZE, _FAR_VALUE = 1e15, 1e100
_DECADE = 10.0
# Values have no floor if each decade of distance gains at least this share of what the last did.
_NO_FLOOR = 0.5
# A probe moves the variables that have come at least this share as far as the furthest.
_RUNNING = 1e-2


class UnboundedTest:
    def __init__(self, context: Context) -> None:
        self._start, self._units = context.iterate.centre, context.space.units
        self._marks: list[tuple[float, float]] = []
        """The distance in decades and the objective, about once a decade."""

    def hastens(self, context: Context) -> bool:
        """Raise `Stop` once the iterate has run away. Tell whether probes took it further."""
        moved = False
        while self._passes_a_mark(context) and self._probe(context):
            moved = True
        return moved

    def _passes_a_mark(self, context: Context) -> bool:
        centre, marks = context.iterate.centre, self._marks
        offsets = np.abs(centre.x - self._start.x) / self._units
        distance, plunged = (
            offsets.max(),
            centre.objective < -_FAR_VALUE * max(1.0, abs(self._start.objective)),
        )
        due = distance > (_DECADE ** (marks[-1][0] + 0.9) if marks else _WATCHED)
        if not ((due or plunged) and context.aim.meets(centre)):
            return False
        marks.append((math.log10(distance), centre.objective))
        runner, space = int(offsets.argmax()), context.space
        # A first unit can be decades too small, so the variable itself must be huge too.
        size = abs(context.position[space.coordinates.free[runner]])
        far = distance > _FAR_POINT and size > _FAR_SIZE
        if plunged or (far and self._rate(-1) >= _NO_FLOOR * self._rate(len(marks) // 2) > 0):
            raise verdicts.unbounded(space.problem.names[runner])
        return True

    def _rate(self, index: int) -> float:
        """The gain for each decade, on the way to a mark."""
        if len(self._marks) < 2:
            return math.nan
        (near, high), (far, low) = self._marks[index - 1], self._marks[index]
        return (high - low) / (far - near)

    def _probe(self, context: Context) -> bool:
        centre = context.iterate.centre
        step = centre.x - self._start.x
        step *= np.abs(step / self._units) >= _RUNNING * np.abs(step / self._units).max()
        (trial,) = context.archive.probe(
            [context.space.polytope.project(centre.x + _DECADE * step)]
        )
        gain = centre.objective - trial.objective
        least = _NO_FLOOR * (
            self._rate(-1) if len(self._marks) > 1 else self._start.objective - centre.objective
        )
        if further := context.aim.meets(trial) and gain > max(least, 0.0):
            context.iterate.move(context.archive.evaluate([trial.x])[0])
        return further
