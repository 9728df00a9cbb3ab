"""The search as the gradient step sees it: with each variable in its own unit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dnrm2

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.differences import forward_gradient
from pyomo_fle.engine.search import Search

Matrix = NDArray[np.float64]
Indices = NDArray[np.intp]


class Trial(NamedTuple):
    """An evaluated point. Its value is NaN if it failed."""

    point: Vector
    value: float

    @property
    def failed(self) -> bool:
        return math.isnan(self.value)


class Frame:
    def __init__(self, search: Search, units: Vector) -> None:
        self._search = search
        # Powers of two convert without rounding, so a point on a bound stays exactly on it.
        self._units = np.exp2(np.round(np.log2(units)))
        self.lower = search.problem.lower / self._units
        self.upper = search.problem.upper / self._units
        self.width = search.gateway.width
        self.rng = search.rng

    @property
    def centre(self) -> Trial:
        return Trial(self._search.x / self._units, self._search.value)

    def move(self, trial: Trial) -> None:
        self._search.move(trial.point * self._units, trial.value)

    def clip(self, point: Vector) -> Vector:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def unblocked(self, gradient: Vector) -> NDArray[np.bool_]:
        """The variables that no bound keeps from moving downhill from the centre."""
        free: NDArray[np.bool_] = self.centre.point != np.where(
            gradient < 0, self.upper, self.lower
        )
        return free

    def evaluate(self, points: Sequence[Vector]) -> list[Trial]:
        """One batch, moved inside the bounds."""
        inside = [self.clip(point) for point in points]
        values = self._search.gateway.values(point * self._units for point in inside)
        return list(map(Trial, inside, values.tolist()))

    def values_along_axes(self, base: Vector, axes: Indices, ends: Vector) -> Vector:
        """One batch, in which each point has one variable of `base` moved to its end."""
        ends = np.clip(ends, self.lower[axes], self.upper[axes]) * self._units[axes]
        return self._search.gateway.values(_axis_points(base * self._units, axes, ends))

    def slopes(self, at: Trial, spacing: Vector) -> Vector:
        """Forward differences, or backward where a bound or a failure is in the way."""
        search = replace(self._search, x=at.point * self._units, value=at.value)
        return forward_gradient(search, spacing * self._units) * self._units

    def slopes_to(self, at: Trial, ends: Vector) -> Vector:
        """The difference along each axis to its end. NaN where that fails or is no step."""
        axes = np.flatnonzero(ends != at.point)
        rises = self.values_along_axes(at.point, axes, ends[axes]) - at.value
        slopes = np.full(len(ends), math.nan)
        slopes[axes] = rises / (ends - at.point)[axes]
        return np.where(np.isfinite(slopes), slopes, math.nan)


def _axis_points(x: Vector, axes: Indices, ends: Vector) -> Iterator[Vector]:
    for axis, end in zip(axes.tolist(), ends.tolist(), strict=True):
        point = x.copy()
        point[axis] = end
        yield point


def sizes_of(point: Vector) -> Vector:
    sizes: Vector = np.maximum(np.abs(point), 1.0)
    return sizes


def is_short(step: Vector, point: Vector, tolerance: float) -> bool:
    return not (np.abs(step) > tolerance * sizes_of(point)).any()


def length(vector: Vector) -> float:
    """Safe from overflow and underflow, which the square of a gradient is not."""
    return float(dnrm2(vector))


def squared_lengths(rows: Matrix) -> Vector:
    squares: Vector = np.einsum("ij,ij->i", rows, rows)
    return squares
