"""What FDLM is built from. It shares no code with the solver, so the baseline stays as it is."""

import math
import sys
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.linalg import norm

from suite.case import Vector
from suite.trial import Task

_PAIRS = 30
_LEAST_COSINE = 1e-10
_TABLE_LENGTH = 4
_SPARE_POINTS = 4
_TABLE_SPACING = 1e-7
_ROOM_IN_STRIDES = 2000
# Scatter is the arithmetic's own below these shares of the value, and of the change in a table.
_ROUNDOFF = 1000 * sys.float_info.epsilon
_NEGLIGIBLE = 1e-3


class Finished(Exception):
    """Its text is the reason for stopping."""


class Search:
    """The iterate, the lowest point seen, and evaluations within the budget."""

    def __init__(self, task: Task) -> None:
        self.lower, self.upper = task.lower, task.upper
        self.best, self._lowest = task.start, math.inf
        self._task, self._left = task, task.budget
        self._rng = np.random.default_rng(task.seed)
        self._known: dict[bytes, float] = {}
        self.move(task.start, self.evaluate(task.start))

    def move(self, x: Vector, value: float) -> None:
        self.x, self.value = x, float(value)

    def clip(self, x: Vector) -> Vector:
        return np.clip(x, self.lower, self.upper)

    def random_direction(self) -> Vector:
        direction = self._rng.standard_normal(len(self.x))
        return direction / norm(direction)

    def evaluate(self, x: Vector, *, afresh: bool = False) -> float:
        """NaN where it fails. A point that was seen before is free, unless asked for afresh."""
        if not np.isfinite(x).all():
            return math.nan
        if x.tobytes() in self._known and not afresh:
            return self._known[x.tobytes()]
        if not self._left:
            raise Finished("spent the budget")
        self._left -= 1
        value = self._task.objective(x)
        self._known.setdefault(x.tobytes(), value)
        if value < self._lowest:
            self.best, self._lowest = x, value
        return value

    def values(self, points: Iterable[Vector]) -> Vector:
        return np.array([self.evaluate(point) for point in points])


def forward_gradient(search: Search, interval: float) -> Vector:
    """A difference goes backward where a bound or a failure blocks it, and is 0 if both ways do."""
    x = search.x
    steps = np.maximum(interval, np.spacing(np.abs(x)))
    ahead, behind = search.clip(x + steps), search.clip(x - steps)
    forward = (ahead == x + steps) | (ahead - x >= x - behind)
    gradient = np.full(len(x), math.nan)
    for ends in (np.where(forward, ahead, behind), np.where(forward, behind, ahead)):
        for axis in np.flatnonzero(~np.isfinite(gradient) & (ends != x)):
            value = search.evaluate(np.where(np.arange(len(x)) == axis, ends, x))
            gradient[axis] = (value - search.value) / (ends[axis] - x[axis])
    return np.where(np.isfinite(gradient), gradient, 0.0)


def noise_level(search: Search, widening: float) -> float | None:
    """The scatter of a few values very close together on a random line. None if they repeat."""
    x = search.x
    sizes = np.minimum(widening * np.maximum(np.abs(x), 1.0), search.upper - search.lower)
    stride = _TABLE_SPACING * sizes * search.random_direction()
    end = x + _ROOM_IN_STRIDES * stride
    stride = np.where(end == search.clip(end), stride, -stride)
    table = {0: search.value}
    for position in range(1, 1 + _TABLE_LENGTH + _SPARE_POINTS):
        if not math.isnan(value := search.evaluate(x + position * stride, afresh=True)):
            table[position] = value
        if len(table) == _TABLE_LENGTH:
            return _scatter(table) if len(set(table.values())) > _TABLE_LENGTH // 2 else None
    return 0.0


def _scatter(table: dict[int, float]) -> float:
    """The deviation from a straight line, or 0 if a parabola or roundoff explains it."""
    positions, values = np.array(list(table.items())).T
    changes = values - values[0]
    size = float(np.abs(changes).max())
    if size == math.inf:
        return 0.0
    polynomials = np.linalg.qr(np.vander(positions - positions.mean(), increasing=True))[0]
    bend, wobble = ((changes / size) @ polynomials)[2:]
    if abs(wobble) < _NEGLIGIBLE or size * abs(wobble) < _ROUNDOFF * abs(values[0]):
        return 0.0
    return size * math.sqrt((bend**2 + wobble**2) / 2)


class LimitedMetric:
    """L-BFGS's inverse Hessian, from the latest steps and changes of gradient."""

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=_PAIRS)

    def update(self, step: Vector, change: Vector) -> None:
        if math.inf > step @ change > _LEAST_COSINE * norm(step) * norm(change) > 0:
            self._pairs.append((step, change))
            self._scale = float(step @ change / norm(change) / norm(change))

    def within(self, free: Vector) -> "LimitedMetric":
        """The metric of the free variables alone."""
        reduced = LimitedMetric(self._scale)
        for step, change in self._pairs:
            reduced.update(step * free, change * free)
        return reduced

    def times(self, gradient: Vector) -> Vector:
        result, shares = gradient.copy(), []
        for step, change in reversed(self._pairs):
            shares.append(result @ step / (step @ change))
            result -= shares[-1] * change
        result *= self._scale
        for step, change in self._pairs:
            result += (shares.pop() - result @ change / (step @ change)) * step
        return result
