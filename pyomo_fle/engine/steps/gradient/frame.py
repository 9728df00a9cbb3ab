"""The search as the gradient step sees it: one merit, with each variable in its own unit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Record, observed
from pyomo_fle.engine.numerics.matrices import EPSILON, Mask, Table
from pyomo_fle.engine.space.edge import HalfSpaces
from pyomo_fle.engine.space.stencil import spread
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.gradient.pieces import Pieces

# In units: linear rows further away than this cannot matter to a step.
_REACH = 1e3


class Trial(NamedTuple):
    """An evaluated point. Its value is NaN if it failed."""

    point: Vector
    value: float
    record: Record

    @property
    def failed(self) -> bool:
        return math.isnan(self.value)


class Frame:
    def __init__(self, context: Context) -> None:
        self.context, self.pieces = context, Pieces(context.aim.limits)
        # Powers of two convert without rounding, so a point on a bound stays exactly on it.
        self.units = np.exp2(np.round(np.log2(context.space.units)))
        self.width = context.gateway.width
        self.axes = context.space.polytope.axes(self.units)

    @property
    def centre(self) -> Trial:
        iterate = self.context.iterate
        value = self.pieces.merit(iterate.estimate.values)
        return Trial(iterate.centre.x / self.units, value, iterate.centre)

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        lower, upper = self.context.space.open_bounds.limits(self.context.iterate.centre.x)
        return lower / self.units, upper / self.units

    def trial(self, record: Record) -> Trial:
        return Trial(record.x / self.units, self.pieces.merit(record.values), record)

    def move(self, trial: Trial) -> None:
        self.context.iterate.move(trial.record)

    def sides(self) -> tuple[HalfSpaces, int]:
        """The walls and then the linear rows, and how many are walls."""
        space, x = self.context.space, self.context.iterate.centre.x
        normals, room = space.faces(x, _REACH * space.units)
        return HalfSpaces(normals * self.units, room), len(space.edge)

    def unblocked(self, gradient: Vector) -> Mask:
        """The variables that no bound keeps from moving downhill from the centre."""
        lower, upper = self.bounds
        free: Mask = self.centre.point != np.where(gradient < 0, upper, lower)
        return free

    def evaluate(self, points: Sequence[Vector]) -> list[Trial]:
        """One batch, moved inside the bounds and the linear constraints."""
        lower, upper = self.bounds
        inside = (np.minimum(np.maximum(p, lower), upper) * self.units for p in points)
        return list(map(self.trial, self.context.archive.evaluate(inside)))


class Stencil:
    """Differences at one point, along each axis that keeps the linear equalities."""

    def __init__(self, frame: Frame, at: Trial, spacing: Vector) -> None:
        context, self._frame = frame.context, frame
        variables, directions = frame.axes
        steps = directions * spacing[variables, None] * frame.units
        base, multiples = spread(context.space.polytope, at.record.x, steps)
        self._steps, self._base = steps * multiples[:, None], at.record
        if base is not at.record.x:
            (self._base,) = context.archive.glance([base])
        is_centre = self._base is context.iterate.centre
        self._values = observed(context.iterate.estimate if is_centre else self._base)

    def slopes(self, share: float = 1.0, wanted: Mask | None = None) -> Table:
        """A row for each axis, and a column for each entry of `observed`. NaN without a value."""
        frame, base = self._frame, self._base.x
        chosen = np.ones(len(self._steps), bool) if wanted is None else wanted.copy()
        if share < 0:
            chosen &= frame.context.space.polytope.rooms(base, self._steps)[1] >= -share
        slopes = np.full((len(chosen), len(self._values)), math.nan)
        records = frame.context.archive.glance(base + share * self._steps[chosen])
        for row, record in zip(np.flatnonzero(chosen).tolist(), records, strict=True):
            variable = frame.axes.variables[row]
            moved = (record.x[variable] - base[variable]) / frame.units[variable]
            slopes[row] = (observed(record) - self._values) / moved
        return np.where(np.isfinite(slopes), slopes, math.nan)


def is_short(step: Vector, point: Vector, tolerance: float) -> bool:
    return not (np.abs(step) > np.maximum(tolerance, 100 * EPSILON * np.abs(point))).any()
