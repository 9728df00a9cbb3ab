"""BFGS estimates of the inverse Hessian H: a dense one, and a limited one for many variables."""

import math
from collections import deque

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import length, squared_norms
from pyomo_fle.engine.numerics.matrices import Mask, Table

_PAIRS = 30
_LEAST_COSINE = 1e-10
# The first pair mostly sees the stiffest direction, and BFGS is slow to lengthen its steps.
_FIRST_GENEROSITY = 3.0
_LARGEST_GROWTH = 4.0
_GROWTH_POWER = 0.85
# A step across a kink shows a curvature that is as large as the step is short.
_LARGEST_STIFFENING = 20.0
# Along constraints the curvature may be negative. It then counts as this share of the expected one.
_DAMPED = 0.2
_ROUNDING_POWER = 0.04
_THINNEST = 1e-12


class DenseMetric:
    """Keeps a factor of H, which stays positive definite however ill-conditioned kinks make it."""

    def __init__(self, axes: Table, scales: Vector, *, informed: bool) -> None:
        """H's first eigenvectors and values. Unless `informed`, only their size counts."""
        self._start(axes, scales)
        self._fresh = not informed

    def _start(self, axes: Table, scales: Vector | float) -> None:
        self._factor: Table = axes * np.sqrt(scales)
        self._inverse: Table = (axes / np.sqrt(scales)).T

    def hessian(self) -> Table | None:
        return self._inverse.T @ self._inverse

    def times(self, gradient: Vector) -> Vector:
        return self._factor @ (gradient @ self._factor)

    def whiten(self, gradients: Table) -> Table:
        """Rows whose plain inner products are those of the gradients under H."""
        return gradients @ self._factor

    def stretch(self, steps: Table) -> Table:
        """Rows whose plain lengths are those of the steps under the Hessian."""
        return steps @ self._inverse.T

    def curvatures(self) -> Vector:
        """The Hessian's diagonal."""
        return squared_norms(self._inverse.T)

    def update(self, step: Vector, change: Vector, *, damped: bool) -> None:
        if damped and not self._fresh:
            usual = (self._inverse @ step) @ self._inverse
            if step @ change < _DAMPED * (step @ usual):
                share = (1 - _DAMPED) * (step @ usual) / (step @ (usual - change))
                change = share * change + (1 - share) * usual
        if not _curves_upward(step, change):
            return
        if self._fresh:
            self._start(np.eye(len(step)), _FIRST_GENEROSITY * _inverse_curvature(step, change))
            self._fresh = False
        seen, white = float(step @ change), self._inverse @ step
        expected = float(white @ white)
        if not 0 < expected < math.inf:
            return
        if expected > seen:
            growth = min(expected / seen, _LARGEST_GROWTH) ** (_GROWTH_POWER / 2)
            self._factor, self._inverse = self._factor * growth, self._inverse / growth
            white, expected = white / growth, expected / growth**2
        elif seen > _LARGEST_STIFFENING * expected:
            kept = (_LARGEST_STIFFENING - 1) * expected / (seen - expected)
            change = kept * change + (1 - kept) * (white @ self._inverse)
            seen = _LARGEST_STIFFENING * expected
        # The factor gains a rank-one term, and its inverse follows by Sherman and Morrison.
        ratio = np.sqrt(expected / seen)
        term = white * (ratio / expected) - change @ self._factor / seen
        factor = self._factor + np.outer(step, term)
        inverse = self._inverse - np.outer(white / ratio, term @ self._inverse)
        if np.isfinite(factor).all() and np.isfinite(inverse).all():
            self._factor, self._inverse = factor, inverse

    def round_off(self) -> None:
        """Forget a little of the shape, since the kinks that made it turn or are left behind."""
        axes, lengths, _ = np.linalg.svd(self._factor)
        lengths = np.maximum(lengths, _THINNEST * lengths[0])
        lengths *= (np.exp(np.log(lengths).mean()) / lengths) ** _ROUNDING_POWER
        self._factor, self._inverse = axes * lengths, (axes / lengths).T


class LimitedMetric:
    """Keeps the latest steps and changes of gradient, at a cost linear in the variables."""

    def __init__(self, scales: Vector) -> None:
        self._scale = scales
        """The diagonal from which H starts."""
        self._free: Mask = np.ones(len(scales), bool)
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=_PAIRS)

    def within(self, free: Mask) -> "LimitedMetric":
        """The metric of the free variables alone."""
        reduced = LimitedMetric(self._scale)
        reduced._free = free
        for step, change in self._pairs:
            reduced.update(step * free, change * free, damped=False)
        return reduced

    def times(self, gradients: Table) -> Table:
        """The two-loop recursion, on one gradient or on each row."""
        result, shares = gradients * self._free, []
        for step, change in reversed(self._pairs):
            shares.append(result @ step / (step @ change))
            result -= np.multiply.outer(shares[-1], change)
        result *= self._scale
        for step, change in self._pairs:
            result += np.multiply.outer(shares.pop() - result @ change / (step @ change), step)
        return result

    def whiten(self, gradients: Table) -> Table:
        squares, axes = np.linalg.eigh(np.nan_to_num(self.times(gradients) @ gradients.T))
        rows: Table = axes * np.sqrt(np.maximum(squares, 0.0))
        return rows

    def stretch(self, steps: Table) -> Table:
        return steps / np.sqrt(self._scale)

    def curvatures(self) -> Vector:
        return 1 / self._scale

    def hessian(self) -> Table | None:
        return None

    def update(self, step: Vector, change: Vector, *, damped: bool) -> None:
        if _curves_upward(step, change):
            self._pairs.append((step, change))
            roots = np.sqrt(self._scale)
            self._scale = self._scale * _inverse_curvature(step / roots, change * roots)

    def round_off(self) -> None:
        """Dropping the oldest pairs already forgets."""


Metric = DenseMetric | LimitedMetric


def _inverse_curvature(step: Vector, change: Vector) -> float:
    return float(step @ change) / length(change) / length(change)


def _curves_upward(step: Vector, change: Vector) -> bool:
    return bool(math.inf > step @ change > _LEAST_COSINE * length(step) * length(change) > 0)
