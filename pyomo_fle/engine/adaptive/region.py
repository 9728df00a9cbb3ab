"""The trust region: an ellipsoid whose shape is learned."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.linalg import Matrix, eigen, squared_norms

_LEARNING_RATE = 0.125
_LARGEST_PULL = 1.5
_LARGEST_ASPECT = 1e4


class Region:
    """The offsets `radius * axes @ s` for |s| <= 1. The axes keep the volume of the units' box."""

    def __init__(self, units: Vector, radius: float) -> None:
        self.radius = radius
        self._units = units
        self.axes: Matrix = np.diag(units)
        self.inverse: Matrix = np.diag(1 / units)

    @property
    def extent(self) -> Vector:
        """How far the region reaches along each variable."""
        reach: Vector = self.radius * np.sqrt(squared_norms(self.axes))
        return reach

    def stretch(self, factors: Vector) -> None:
        """Lengthen the region along each variable, and take that as the new round shape."""
        self._units = self._units * factors
        self.axes, self.inverse = factors[:, None] * self.axes, self.inverse / factors

    def reshape(self, pull: Matrix) -> None:
        """Shorten the axes along which `pull` is positive, and lengthen the others."""
        strengths, directions = eigen(pull)
        strengths = np.minimum(np.maximum(strengths, -_LARGEST_PULL), _LARGEST_PULL)
        factors = np.exp(_LEARNING_RATE * (strengths - strengths.sum() / len(strengths)))
        self.axes = self.axes @ (directions / factors)
        self.inverse = (directions * factors).T @ self.inverse
        shape, inverse_shape = self.axes / self._units[:, None], self.inverse * self._units
        if np.vdot(shape, shape) * np.vdot(inverse_shape, inverse_shape) > _LARGEST_ASPECT**2:
            self._limit_aspect(shape)

    def _limit_aspect(self, shape: Matrix) -> None:
        directions, lengths, _ = np.linalg.svd(shape)
        lengths = np.maximum(lengths, lengths[0] / _LARGEST_ASPECT)
        lengths /= np.exp(np.log(lengths).mean())
        self.axes = self._units[:, None] * directions * lengths
        self.inverse = (directions / lengths).T / self._units
