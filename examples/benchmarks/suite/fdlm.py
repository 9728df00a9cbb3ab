"""FDLM (Berahas, Byrd and Nocedal), rebuilt as a baseline.

It is L-BFGS on forward differences whose interval suits the measured noise, with a line search
relaxed by that noise, and a recovery for when the search fails. It follows the method's outline,
not its authors' code: the noise comes from a table of four values.
"""

import math
import sys

import numpy as np
from numpy.linalg import norm

from suite.case import Vector
from suite.fdlm_parts import Finished, LimitedMetric, Search, forward_gradient, noise_level
from suite.trial import Task

_ARMIJO = 1e-4
_WOLFE = 0.9
_TRIALS = 20
_SIGNAL_TO_NOISE = 100.0
_WIDENINGS = (1.0, 1e2, 1e3, 1e4, 1e5)  # of the noise table, while its values repeat
_CURVATURE_TRIES = 3
_SAME_INTERVAL_WITHIN = 2.0
_FRUITLESS_RECOVERIES = 20


def solve(task: Task) -> tuple[Vector, str]:
    search = Search(task)
    try:
        with np.errstate(all="ignore"):
            _descend(search)
    except Finished as reason:
        return search.best, str(reason)
    return search.best, "recoveries no longer gain"


def _descend(search: Search) -> None:
    main = _QuasiNewton(len(search.x))
    main.noise, main.interval = measure(search)
    lowest, fruitless = math.inf, 0
    while True:
        if main.take(search):
            continue
        fruitless = 0 if search.value < lowest else fruitless + 1
        lowest = min(lowest, search.value)
        if fruitless == _FRUITLESS_RECOVERIES:
            return
        _recover(search, main)


def measure(search: Search) -> tuple[float, float]:
    """The noise at the iterate, and the difference interval that balances it with curvature."""
    for widening in _WIDENINGS:
        if (level := noise_level(search, widening)) is not None:
            break
    noise = max(level or 0.0, sys.float_info.epsilon * max(abs(search.value), 1.0))
    return noise, 8**0.25 * math.sqrt(noise / _curvature(search, noise))


def _curvature(search: Search, noise: float) -> float:
    """A second difference along a random line, widened until it stands clear of the noise."""
    direction, spacing, curvature = search.random_direction(), noise**0.25, 1.0
    for _ in range(_CURVATURE_TRIES):
        ends = [search.clip(search.x + side * spacing * direction) for side in (1, -1)]
        bend = abs(search.values(ends).sum() - 2 * search.value)
        if not math.isfinite(bend):
            break
        curvature = max(bend, noise) / spacing**2
        if bend >= _SIGNAL_TO_NOISE * noise:
            break
        spacing = math.sqrt(2 * _SIGNAL_TO_NOISE * noise / curvature)
    return curvature


class _QuasiNewton:
    def __init__(self, size: int) -> None:
        self.noise = self.interval = math.nan
        self.gradient = self.direction = np.zeros(size)
        self._metric: LimitedMetric | None = None
        self._last_point: Vector | None = None

    def take(self, search: Search) -> bool:
        x, gradient = search.x, forward_gradient(search, self.interval)
        if self._metric is None:
            self._metric = LimitedMetric(1 / max(float(norm(gradient)), 1.0))
        if self._last_point is not None:
            self._metric.update(x - self._last_point, gradient - self.gradient)
        held = np.where(gradient > 0, x <= search.lower, x >= search.upper)
        metric = self._metric.within(~held) if held.any() else self._metric
        self.gradient, self.direction = gradient, -metric.times(gradient * ~held)
        success = self._line_search(search)
        # The tiny move of a recovery would give a curvature pair that is all noise.
        self._last_point = x if success else None
        return success

    def _line_search(self, search: Search) -> bool:
        """Bisect for the Wolfe conditions. After the first trial, Armijo's allows for the noise."""
        slope, short, long, length = self.gradient @ self.direction, 0.0, math.inf, 1.0
        accepted = None
        for attempt in range(_TRIALS):
            trial = search.clip(search.x + length * self.direction)
            if not slope < 0 or np.array_equal(trial, search.x):
                break
            value, allowance = search.evaluate(trial), 2 * self.noise if attempt else 0.0
            if value <= search.value + _ARMIJO * length * slope + allowance:
                accepted, short = (trial, value), length
                if not self._slope_at(search, trial, value) < _WOLFE * slope:
                    break
            else:
                long = length
            length = 2 * length if long == math.inf else (short + long) / 2
        # A move within the interval only rides the noise, and calls for a recovery.
        if accepted is None or (
            norm(accepted[0] - search.x) < self.interval
            and accepted[1] > search.value - 2 * self.noise
        ):
            return False
        search.move(*accepted)
        return True

    def _slope_at(self, search: Search, point: Vector, value: float) -> float:
        length = self.interval / float(norm(self.direction))
        ahead = search.evaluate(search.clip(point + length * self.direction))
        return (ahead - value) / length


def _recover(search: Search, main: _QuasiNewton) -> None:
    """Change the interval if the noise has changed, or else make a move of one interval."""
    noise, interval = measure(search)
    unchanged = abs(math.log(interval / main.interval)) < math.log(_SAME_INTERVAL_WITHIN)
    if not (unchanged and _nudge(search, main)):
        main.noise, main.interval = noise, interval


def _nudge(search: Search, main: _QuasiNewton) -> bool:
    """Go along the failed direction or to the best point of the differences, if lower."""
    steepest = np.eye(1, len(search.x), int(main.gradient.argmin()))[0]
    moves = [move / norm(move) for move in (main.direction, steepest) if norm(move) > 0]
    trials = [search.clip(search.x + main.interval * move) for move in moves]
    before = search.value
    for trial, value in zip(trials, search.values(trials), strict=True):
        if value < search.value:
            search.move(trial, value)
    return search.value < before
