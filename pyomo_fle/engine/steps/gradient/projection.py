"""Solving for the variables in which the merit is exactly a parabola, such as a fit's amplitudes.

A straight step soon climbs the wall of a narrow curved valley. These variables bring it back to the
floor for a few evaluations, so that steps can be long. This is known as variable projection.
"""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.lines import by_degree
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.steps.gradient.frame import Frame, Trial
from pyomo_fle.engine.steps.gradient.metric import Metric

# The cost of a correction grows with the square of their number.
_MOST_VARIABLES = 3
# In units. On a parabola, wide polls are as true as close ones, and round less.
_TEST_SPACING, _SPACING = 0.03, 1e-3
_POSITIONS = np.array([0.0, -1.0, 1.0, 2.0])
# A parabola is exact if the cubic term is below this share of the quadratic one.
_EXACT = 1e-7
# A valley is narrow if the curvature across it is this many times that along it.
_NARROW = 1e5


def is_narrow(metric: Metric) -> bool:
    hessian = metric.hessian()
    if hessian is None or not np.isfinite(hessian).all():
        return False
    return bool(np.linalg.cond(hessian) > _NARROW)


class VariableProjection:
    """Making one tests each variable, at three evaluations apiece or six."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._directions = frame, np.empty((0, len(frame.units)))
        self._polled_at = np.inf
        for direction in frame.axes.directions:
            wider = np.vstack([self._directions, direction])
            # In a product, each factor alone gives a parabola, but both together do not.
            if self._is_parabola(direction) and (
                len(wider) == 1 or self._is_parabola(wider.sum(axis=0))
            ):
                self._directions = wider
            if len(self._directions) == _MOST_VARIABLES:
                break

    @property
    def is_known(self) -> bool:
        return bool(len(self._directions))

    def _is_parabola(self, direction: Vector) -> bool:
        values = self._values(
            self._frame.centre, _TEST_SPACING * np.outer(_POSITIONS[1:], direction)
        )
        *_, quadratic, cubic = np.abs(by_degree(_POSITIONS, np.append(0.0, values)))
        return bool(cubic < _EXACT * quadratic)

    def below(self, trial: Trial) -> Trial:
        """The lowest point that these variables reach from a trial."""
        steps = _SPACING * self._directions
        if trial.failed or not self.is_known:
            return trial
        rows, columns = np.triu_indices(len(steps))
        rises = self._values(trial, np.vstack([steps, steps[rows] + steps[columns]]))
        singles, pairs = np.split(rises, [len(steps)])
        bends = np.empty((len(steps), len(steps)))
        bends[rows, columns] = bends[columns, rows] = pairs - singles[rows] - singles[columns]
        if not np.isfinite(bends).all():
            return trial
        shares = np.linalg.lstsq(bends, bends.diagonal() / 2 - singles, rcond=None)[0]
        (lowest,) = self._frame.evaluate([trial.point + shares @ steps])
        return lowest if lowest.value < trial.value else trial

    def lower_aside(self) -> Trial | None:
        """A gain by a wide poll of another variable, brought down to the floor. Once in a place.

        Where two terms of a fit have merged, only such a move tells them apart again.
        """
        frame, centre = self._frame, self._frame.centre
        if not (self.is_known and centre.value < self._polled_at - frame.context.gain.of_a_move):
            return None
        self._polled_at, enough = centre.value, centre.value - frame.context.gain.worth_pursuing
        others = [d for d in frame.axes.directions if not (self._directions == d).all(axis=1).any()]
        points = [centre.point + way * _TEST_SPACING * each for each in others for way in (1, -1)]
        lower = [t for t in map(self.below, frame.evaluate(points)) if t.value < enough]
        return min(lower, key=lambda trial: trial.value, default=None)

    def _values(self, base: Trial, steps: Table) -> Vector:
        trials = self._frame.evaluate(list(base.point + steps))
        return np.array([each.value - base.value for each in trials])
