"""The step itself: take a gradient, add it to the model, and search where the model points."""

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.engine.driver import Obstacle, Report
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.models.local import LocalModel
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.gradient.descent import Descent
from pyomo_fle.engine.steps.gradient.differences import Differences
from pyomo_fle.engine.steps.gradient.frame import Frame

# In radii: how far beside a kink the first gradient is taken.
_BESIDE = 0.1


class GradientStep:
    """It sees the model as one black box."""

    kind = StepKind.FULL
    name = "bfgs"

    def __init__(
        self, context: Context, radius: float, hessian: Table | None = None, *, again: bool = False
    ) -> None:
        """`again` says that differences have stalled here before, and need more care."""
        self._frame = frame = Frame(context)
        on_kink, start = again and context.kinks.found, frame.centre
        if on_kink:
            # Differences taken right on a kink would mix its two sides.
            mixture = context.rng.uniform(-1, 1, len(frame.axes.variables)) @ frame.axes.directions
            (beside,) = frame.evaluate([start.point + _BESIDE * radius * mixture])
            start = start if beside.failed else beside
        self._differences = Differences(frame, central=again and not on_kink)
        self._descent = Descent(frame, start, radius, self._differences, hessian)
        self._left_at: Record = context.iterate.centre

    def take(self, context: Context) -> Report:
        """Move the iterate, at the cost of one gradient or a few."""
        frame = self._frame
        if context.iterate.centre is not self._left_at:
            self._descent.resume(frame.centre)
        moved = self._descent.advance()
        self._left_at, weights = context.iterate.centre, self._descent.weights
        if len(weights) > 1:
            context.aim.adopt(weights[1:], np.abs(frame.pieces.factors[:, 1:]).max(axis=0))
        if context.noise.present:
            _average(context)
        obstacle = Obstacle.NOTHING if moved else Obstacle.MINIMUM
        return Report(moved, obstacle, noise=self._differences.noise)

    def local_model(self, context: Context) -> LocalModel:
        (at, jacobian), metric = self._descent.latest, self._descent.metric
        units, count = self._frame.units, len(self._descent.weights)
        hessian = metric and metric.hessian()
        return LocalModel(
            jacobian[:count] / units,
            jacobian[count:] / units,
            None if hessian is None else hessian / np.outer(units, units),
            self._descent.weights[1:],
            measured=at.record is context.iterate.centre and not context.kinks.found,
        )


def _average(context: Context) -> None:
    """With no model to estimate the iterate's values, measure the noise and repeat the point."""
    centre, estimate = context.iterate.centre, context.iterate.estimate
    context.noise.measure(centre)
    if context.noise.random and np.isfinite(mean := context.archive.repeat(centre.x)[0]).any():
        estimate = Point.of_outputs(context.space.layout, centre.x, mean)
    context.iterate.move(centre, estimate)
    context.publish(estimate, float(context.noise.of_rows[0]))
