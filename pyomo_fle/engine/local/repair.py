"""Bringing a point back onto the nonlinear constraints."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.local.face import Face
from pyomo_fle.engine.models.local import LocalModel
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import EPSILON
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.stencil import spread
from pyomo_fle.engine.steps.context import Context

_CORRECTIONS = 8
# A correction that leaves more than this share of the violation shows that the slopes are poor.
_POOR = 0.3


class Repair:
    """Newton steps. Values that repeat are facts, and random ones are carried along on slopes."""

    def __init__(self, context: Context, model: LocalModel, face: Face) -> None:
        self._context, self._face, self._jacobian = context, face, model.jacobian
        self._measured = model.measured

    def with_facts(self, record: Record, estimate: Point) -> Point:
        """The objective stays an estimate under any noise, as the level to compare polls with."""
        noise, layout = self._context.noise, self._context.space.layout
        if not noise.present:
            return record
        values = np.where(noise.random_rows, estimate.values, record.values)
        return Point(layout, record.x, estimate.outputs, np.append(estimate.objective, values[1:]))

    def corrected(self, record: Record, estimate: Point) -> tuple[Record, Point]:
        context = self._context
        for _ in range(_CORRECTIONS):
            if context.aim.meets(estimate) or record.failed:
                break
            step = self._face.correction(estimate, self._jacobian)
            step /= max(context.space.reach(step), 1.0)
            (trial,) = context.archive.evaluate([context.space.polytope.project(record.x + step)])
            doubt = LUCK * context.noise.of_rows
            values = estimate.values + self._jacobian @ (trial.x - record.x)
            values = np.clip(
                self._excuse_drift(estimate, values), trial.values - doubt, trial.values + doubt
            )
            carried = self.with_facts(
                trial, Point(context.space.layout, trial.x, trial.outputs, values)
            )
            left = self._distance(carried) / self._distance(estimate)
            if left < 1:
                record, estimate = trial, carried
            if not left < _POOR and not self._measure(record) and not left < 1:
                break
        return record, estimate

    def _excuse_drift(self, before: Point, values: Vector) -> Vector:
        """A random constraint that held still does, if it has moved by less than its noise."""
        held = self._context.aim.limits.violations(before) == 0
        return self._context.excusing(values, np.where(held, 1.0, 0.0))

    def _distance(self, point: Point) -> np.float64:
        """From the constraints, in units."""
        slopes = matrices.row_norms(matrices.scaled(self._jacobian[1:], columns=self._face.units))
        return np.float64(
            (self._context.aim.limits.violations(point) / np.where(slopes > 0, slopes, 1)).sum()
        )

    def _measure(self, record: Record) -> bool:
        """Correct the slopes of the exact rows by differences, once."""
        context, space, units = self._context, self._context.space, self._face.units
        exact: Vector = context.noise.of_rows == 0
        if self._measured or not exact[1:].any() or not len(directions := space.directions(record)):
            return False
        self._measured = True
        base, multiples = spread(space.polytope, record.x, EPSILON**0.5 * directions * units)
        steps = EPSILON**0.5 * directions * multiples[:, None]
        start, *ends = context.archive.probe([base, *(base + steps * units)])
        jacobian = matrices.convert(self._jacobian, dense=True)
        misses = (
            np.array([end.values - start.values for end in ends]) - (steps * units) @ jacobian.T
        )
        self._jacobian = (
            jacobian + (np.linalg.pinv(steps) @ matrices.finite(misses * exact)).T / units
        )
        return True
