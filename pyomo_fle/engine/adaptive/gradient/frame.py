"""The search as the gradient step sees it: with each variable in its own unit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.differences import forward_gradient
from pyomo_fle.engine.search import Search

Matrix = NDArray[np.float64]


class Trial(NamedTuple):
    """An evaluated point. Its value is NaN if it failed."""

    point: Vector
    value: float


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

    def evaluate(self, points: Sequence[Vector]) -> list[Trial]:
        """One batch, moved inside the bounds."""
        inside = [self.clip(point) for point in points]
        values = self._search.gateway.values(point * self._units for point in inside)
        return list(map(Trial, inside, values.tolist()))

    def gradient(self, at: Trial, spacing: Vector, central: bool) -> Vector:
        """Differences at an evaluated point. An entry is NaN where both sides failed."""
        x, steps = at.point * self._units, spacing * self._units
        search = replace(self._search, x=x, value=at.value)
        gradient = forward_gradient(search, steps)
        if central:
            backward = _backward_gradient(search, steps)
            gradient = np.where(np.isfinite(backward), (gradient + backward) / 2, gradient)
        return gradient * self._units


def _backward_gradient(search: Search, steps: Vector) -> Vector:
    """NaN where the bounds leave no room for a difference on each side."""
    x, problem = search.x, search.problem
    behind = x - steps
    indices = np.flatnonzero((behind >= problem.lower) & (x + steps <= problem.upper))
    values = search.gateway.values(
        np.where(np.arange(len(x)) == index, behind, x) for index in indices
    )
    gradient = np.full(len(x), math.nan)
    gradient[indices] = (search.value - values) / (x - behind)[indices]
    return gradient


def length(vector: Vector) -> float:
    return math.sqrt(vector @ vector)


def squared_lengths(rows: Matrix) -> Vector:
    squares: Vector = np.einsum("ij,ij->i", rows, rows)
    return squares
