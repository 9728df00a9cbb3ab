"""The ellipsoid in which a group's outputs vary alike in every direction. It is learned."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import eigen
from pyomo_fle.engine.numerics.matrices import Table

_LEARNING_RATE = 0.125
_LARGEST_PULL = 1.5
_LARGEST_ASPECT = 1e4


class Shape:
    """The offsets `axes @ s` for |s| <= 1. The axes keep the volume of the units' box."""

    def __init__(self, units: Vector) -> None:
        self._units = units
        self.axes: Table = np.diag(units)
        self.inverse: Table = np.diag(1 / units)

    def reshape(self, pull: Table) -> None:
        """Shorten the axes along which `pull` is positive, and lengthen the others."""
        strengths, directions = eigen(pull)
        strengths = np.minimum(np.maximum(strengths, -_LARGEST_PULL), _LARGEST_PULL)
        factors = np.exp(_LEARNING_RATE * (strengths - strengths.sum() / len(strengths)))
        self.axes = self.axes @ (directions / factors)
        self.inverse = (directions * factors).T @ self.inverse
        shape, inverse_shape = self.axes / self._units[:, None], self.inverse * self._units
        if np.vdot(shape, shape) * np.vdot(inverse_shape, inverse_shape) > _LARGEST_ASPECT**2:
            self._limit_aspect(shape)

    def _limit_aspect(self, shape: Table) -> None:
        directions, lengths, _ = np.linalg.svd(shape)
        lengths = np.maximum(lengths, lengths[0] / _LARGEST_ASPECT)
        lengths /= np.exp(np.log(lengths).mean())
        self.axes = self._units[:, None] * directions * lengths
        self.inverse = (directions / lengths).T / self._units
