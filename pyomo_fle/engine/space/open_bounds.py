"""Bounds on which a black box has no value, as where it takes the logarithm of a fraction."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Mask
from pyomo_fle.engine.space.polytope import Polytope

_FAILURES = 2
# A step leaves at least this share of the distance to an open bound.
_LEFT = 0.1
# Near such a bound the distance to it is the unit, down to this share of the usual one.
_LEAST_UNIT = 1e-3
_TOUCHING = 1e-11


class OpenBounds:
    """A bound is open if points on it have failed repeatedly, and none has worked."""

    def __init__(self, polytope: Polytope, relevant: Mask, units: Vector) -> None:
        self._bounds = np.array([polytope.lower, polytope.upper])
        self._relevant, self._slack = (
            relevant & (polytope.lower < polytope.upper),
            _TOUCHING * units,
        )
        self._failures = np.zeros(self._bounds.shape)
        self._possible = bool((np.isfinite(self._bounds) & self._relevant).any())
        self._open = np.zeros(self._bounds.shape, bool)

    def note(self, x: Vector, *, failed: bool) -> None:
        if not self._possible:
            return
        self._failures[self._touched(x)] += 1 if failed else -np.inf
        self._open = self._failures >= _FAILURES

    def may_explain(self, x: Vector) -> bool:
        """Whether a failure at `x` is on a bound where nothing has worked."""
        return bool((self._failures[self._touched(x)] > 0).any())

    def approached(self, x: Vector, units: Vector) -> Mask:
        """The variables that lie right beside an open bound."""
        near = np.abs(x - self._bounds) <= _LEAST_UNIT * units
        return np.asarray((self._open & near).any(axis=0))

    def limits(self, x: Vector) -> tuple[Vector, Vector]:
        """How far a step from `x` may go."""
        if not (self._possible and self._open.any()):
            return self._bounds[0], self._bounds[1]
        gaps = np.maximum(
            _LEFT * np.abs(x - self._bounds), np.minimum(np.abs(x - self._bounds), 2 * self._slack)
        )
        lower, upper = np.where(self._open, self._bounds + [[1], [-1]] * gaps, self._bounds)
        return lower, upper

    def narrowed(self, units: Vector, x: Vector) -> Vector:
        if not (self._possible and self._open.any()):
            return units
        distances = np.where(self._open, np.abs(x - self._bounds), np.inf).min(axis=0)
        return np.asarray(np.clip(distances, _LEAST_UNIT * units, units))

    def _touched(self, x: Vector) -> Mask:
        return np.asarray((np.abs(x - self._bounds) <= self._slack) & self._relevant)
