"""Gradients from differences that are sized to the noise, the curvature and the kinks."""

import math

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import observed
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import EPSILON, Table, finite
from pyomo_fle.engine.space.stencil import spread
from pyomo_fle.engine.steps.gradient.frame import Frame, Stencil, Trial
from pyomo_fle.engine.steps.gradient.metric import Metric

# The limits of a spacing, relative to the variable.
_NARROWEST, _WIDEST = 1e3 * EPSILON, 0.1
_SMALL_VARIABLE = 0.1
_WIDENING = 30.0
_RETRIES = (-1.0, 0.7, -0.7, 0.5, -0.5)
# In errors of a value: a difference that is clear, a typical one that calls for central
# differences, and the second difference at which those aim.
_CLEAR_RISE, _DROWNED_RISE, _CLEAR_BEND = 10.0, 3.0, 30.0
_FASTEST_RESIZE = 4.0
# Beyond this ratio of curvatures, differences follow the principal axes, for at most so many units.
_NARROW, _LONGEST = 1e4, 1e-5
_SHARE_OF_GAIN = 1e-8


class Differences:
    """Each Jacobian has a row for the objective, for each constraint and for each output."""

    def __init__(self, frame: Frame, *, central: bool) -> None:
        self._frame, self.central, size = frame, central, len(frame.units)
        self._latest: Vector = np.zeros(size)
        self._spacing: Vector = np.zeros(size)
        self._resize: Vector = np.full(size, _FASTEST_RESIZE)

    @property
    def spacing(self) -> float:
        return float(np.median(self._spacing))

    @property
    def noise(self) -> float:
        return float(self._frame.context.noise.of_rows[0])

    def error(self, at: Trial) -> float:
        """The error of a value: the noise, its own rounding, and that of the variables."""
        rounded = abs(at.value) + np.abs(self._latest) @ _sizes(at)
        return self.noise + EPSILON * float(rounded)

    def error_along(self, step: Vector, at: Trial) -> float:
        """The error of the latest gradient's product with a step."""
        return self.error(at) * length(step / self._spacing)

    @property
    def steepest(self) -> float:
        """The largest slope along a variable that can move downhill."""
        return float((np.abs(self._latest) * self._frame.unblocked(self._latest)).max())

    def first_jacobian(self, at: Trial) -> Table:
        """With no curvature to go by, widen the spacing until the differences are clear."""
        if self.central:
            return self._central(at)
        relative = self.noise / max(abs(at.value), self.noise) if self.noise else 0.0
        spacing = _usual_spacing(at, relative)
        while True:
            jacobian = self._finish(self._forward(at, spacing)[1])
            errors = np.append(self.error(at), EPSILON * np.abs(at.record.bodies))
            rises = np.abs(jacobian[: len(errors)] * self._spacing).max(axis=1)
            clear = rises > _CLEAR_RISE * errors
            if clear[0] or (clear.any() and not rises[0]) or (self._spacing < spacing).all():
                return jacobian
            spacing = spacing * _WIDENING

    def jacobian(self, at: Trial, metric: Metric, gain: float, *, kinked: bool) -> Table:
        """Balance the error of the values against the curvature, and against nearby kinks.

        A step along kinks that should gain `gain` ends within about that much of them. A
        difference that reached across one would mix the gradients of its two sides.
        """
        if not (self.noise or self._frame.context.kinks.found):
            jacobian = self._along_principal_axes(at, metric.hessian(), gain)
            if jacobian is not None:
                return jacobian
        if self.central:
            return self._central(at)
        error, curvatures = self.error(at), metric.curvatures()
        spacing = np.maximum(2 * np.sqrt(error / curvatures), _usual_spacing(at))
        if kinked and self._latest.any():
            rise = error ** (2 / 3) * gain ** (1 / 3)
            spacing = np.minimum(spacing, rise / np.abs(self._latest).max())
        jacobian = self._finish(self._forward(at, spacing)[1])
        typical_rise = length(self._latest * self._spacing) / math.sqrt(len(spacing))
        self.central = typical_rise < _DROWNED_RISE * self.noise
        return jacobian

    def _along_principal_axes(self, at: Trial, hessian: Table | None, gain: float) -> Table | None:
        """In a narrow valley, the error of steep directions would swamp the slope along the floor.

        Each step is so long that the curvature adds a small share of the gain at stake.
        """
        frame, polytope = self._frame, self._frame.context.space.polytope
        if hessian is None or not np.isfinite(hessian).all():
            return None
        basis = np.linalg.qr(frame.axes.directions.T)[0].T
        curvatures, mixtures = np.linalg.eigh(basis @ hessian @ basis.T)
        if not curvatures[-1] > _NARROW * curvatures[0]:
            return None
        rise = max(self.error(at), _SHARE_OF_GAIN * gain)
        lengths = np.sqrt(2 * rise / np.abs(curvatures)).clip(
            _NARROWEST * _sizes(at).max(), _LONGEST
        )
        steps = lengths[:, None] * (mixtures.T @ basis) * frame.units
        base, multiples = spread(polytope, at.record.x, steps)
        if base is not at.record.x:
            return None
        steps, glance = multiples[:, None] * steps, frame.context.archive.glance
        records = glance(base + steps)
        rises = np.array([observed(record) for record in records]) - observed(at.record)
        if self.central and (polytope.rooms(base, steps)[1] >= 1).all():
            rises = (rises + observed(at.record) - [observed(r) for r in glance(base - steps)]) / 2
        if not np.isfinite(rises[:, 0]).all():
            return None
        moves = np.array([record.x - base for record in records]) / frame.units / lengths[:, None]
        jacobian: Table = (
            basis.T @ np.linalg.solve(moves @ basis.T, finite(rises) / lengths[:, None])
        ).T
        self._latest = jacobian[0]
        return jacobian

    def _forward(self, at: Trial, spacing: Vector) -> tuple[Stencil, Table]:
        self._spacing = np.fmin(np.fmax(spacing, _NARROWEST * _sizes(at)), _WIDEST * _sizes(at))
        stencil = Stencil(self._frame, at, self._spacing)
        slopes = stencil.slopes()
        for share in _RETRIES:
            if (missing := np.isnan(slopes[:, 0])).any():
                slopes[missing] = stencil.slopes(share, missing)[missing]
        return stencil, slopes

    def _central(self, at: Trial) -> Table:
        """These show the curvature along each axis, which sizes the next ones."""
        stencil, ahead = self._forward(
            at, np.maximum(self._spacing * self._resize, _usual_spacing(at))
        )
        behind, variables = stencil.slopes(-1.0), self._frame.axes.variables
        bends = np.abs(ahead - behind)[:, 0] * self._spacing[variables]
        resize = np.nan_to_num(np.sqrt(_CLEAR_BEND * self.error(at) / bends), nan=1)
        self._resize[variables] = np.clip(resize, 1 / _FASTEST_RESIZE, _FASTEST_RESIZE)
        return self._finish(np.where(np.isnan(behind), ahead, (ahead + behind) / 2))

    def _finish(self, slopes: Table) -> Table:
        """A variable that fails wherever it goes sits this step out."""
        frame = self._frame
        columns = np.zeros((len(frame.units), slopes.shape[1]))
        columns[frame.axes.variables] = finite(slopes)
        jacobian: Table = frame.context.space.polytope.tangent(columns, frame.units).T
        self._latest = jacobian[0]
        return jacobian


def _sizes(at: Trial) -> Vector:
    sizes: Vector = np.maximum(np.abs(at.point), 1.0)
    return sizes


def _usual_spacing(at: Trial, relative_noise: float = 0.0) -> Vector:
    """Also the least on a smooth function, whose terms may round far above its value."""
    sizes = np.maximum(np.abs(at.point), _SMALL_VARIABLE)
    return np.asarray(np.sqrt((EPSILON + relative_noise) * sizes * np.minimum(sizes, 1.0)))
