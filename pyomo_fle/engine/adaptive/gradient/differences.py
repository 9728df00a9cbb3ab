"""Gradients from differences that are sized to the noise, the curvature and the kinks."""

import math

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.gradient.frame import Frame, Trial, length, sizes_of

_EPSILON = float(np.finfo(float).eps)
# The limits of a spacing, relative to the variable.
_NARROWEST = 1e3 * _EPSILON
_WIDEST = 0.1
_SMALL_VARIABLE = 0.1
_WIDENING = 30.0
_RETRIES = (0.7, -0.7, 0.5, -0.5)
# In errors of a value: a difference that is clear, a typical one that calls for central
# differences, and the second difference at which those aim.
_CLEAR_RISE = 10.0
_DROWNED_RISE = 3.0
_CLEAR_BEND = 30.0
_FASTEST_RESIZE = 4.0


class Differences:
    def __init__(self, size: int) -> None:
        self.noise = 0.0
        self.central = False
        self._latest: Vector = np.zeros(size)
        self._spacing: Vector = np.zeros(size)
        self._resize: Vector = np.full(size, _FASTEST_RESIZE)

    @property
    def spacing(self) -> float:
        return float(np.median(self._spacing))

    def error(self, at: Trial) -> float:
        """The error of a value: the noise, its own rounding, and that of the variables."""
        rounded = abs(at.value) + np.abs(self._latest) @ sizes_of(at.point)
        return self.noise + _EPSILON * float(rounded)

    def error_along(self, step: Vector, at: Trial) -> float:
        """The error of the latest gradient's product with a step."""
        return self.error(at) * length(step / self._spacing)

    def worth(self, frame: Frame, tolerance: float) -> float:
        """The most that one variable changes the value by moving as far as the tolerance."""
        slopes = np.abs(self._latest) * frame.unblocked(self._latest)
        return tolerance * float((slopes * sizes_of(frame.centre.point)).max())

    def first_gradient(self, frame: Frame, at: Trial) -> Vector:
        """With no curvature to go by, widen the spacing until the differences are clear."""
        if self.central:
            return self._central_gradient(frame, at)
        relative = self.noise / max(abs(at.value), self.noise) if self.noise else 0.0
        spacing = _usual_spacing(at, relative)
        while True:
            gradient = self._forward_gradient(frame, at, spacing)
            clear = np.abs(gradient * self._spacing).max() > _CLEAR_RISE * self.error(at)
            if clear or (self._spacing < spacing).all():
                return gradient
            spacing = spacing * _WIDENING

    def gradient(self, frame: Frame, at: Trial, curvatures: Vector, kink_gain: float) -> Vector:
        """Balance the error of the values against the curvature, and against nearby kinks.

        A step along kinks that should gain `kink_gain` ends within about that much of them. A
        difference that reached across one would mix the gradients of its two sides.
        """
        if self.central:
            return self._central_gradient(frame, at)
        error = self.error(at)
        spacing = np.maximum(2 * np.sqrt(error / curvatures), _usual_spacing(at))
        if kink_gain and self._latest.any():
            rise = error ** (2 / 3) * kink_gain ** (1 / 3)
            spacing = np.minimum(spacing, rise / np.abs(self._latest).max())
        gradient = self._forward_gradient(frame, at, spacing)
        typical_rise = length(gradient * self._spacing) / math.sqrt(len(gradient))
        self.central = typical_rise < _DROWNED_RISE * self.noise
        return gradient

    def _forward_gradient(self, frame: Frame, at: Trial, spacing: Vector) -> Vector:
        sizes = sizes_of(at.point)
        self._spacing = np.fmin(np.fmax(spacing, _NARROWEST * sizes), _WIDEST * sizes)
        gradient = frame.slopes(at, self._spacing)
        for share in _RETRIES:
            missing = np.isnan(gradient)
            if missing.any():
                ends = frame.clip(at.point + share * self._spacing * missing)
                gradient[missing] = frame.slopes_to(at, ends)[missing]
        # A variable that fails wherever it goes sits this step out.
        self._latest = np.nan_to_num(gradient)
        return self._latest

    def _central_gradient(self, frame: Frame, at: Trial) -> Vector:
        """These show the curvature along each axis, which sizes the next ones."""
        spacing = np.maximum(self._spacing * self._resize, _usual_spacing(at))
        ahead = self._forward_gradient(frame, at, spacing)
        ends = at.point - self._spacing
        has_room = (ends >= frame.lower) & (at.point + self._spacing <= frame.upper)
        behind = frame.slopes_to(at, np.where(has_room, ends, at.point))
        resize = np.sqrt(_CLEAR_BEND * self.error(at) / (np.abs(ahead - behind) * self._spacing))
        self._resize = np.clip(np.nan_to_num(resize, nan=1), 1 / _FASTEST_RESIZE, _FASTEST_RESIZE)
        self._latest = np.where(np.isnan(behind), ahead, (ahead + behind) / 2)
        return self._latest


def _usual_spacing(at: Trial, relative_noise: float = 0.0) -> Vector:
    """Also the least on a smooth function, whose terms may round far above its value."""
    sizes: Vector = np.maximum(np.abs(at.point), _SMALL_VARIABLE)
    return math.sqrt(_EPSILON + relative_noise) * sizes
