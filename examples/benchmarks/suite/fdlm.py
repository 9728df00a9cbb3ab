"""FDLM (Berahas, Byrd and Nocedal), rebuilt from the engine's parts as a baseline.

It is L-BFGS on forward differences whose interval suits the measured noise, with a line search
relaxed by that noise, and a recovery for when the search fails. It follows the method's outline,
not its authors' code: the noise estimate is the one that `adaptive` uses.
"""

import math
import sys
from typing import NoReturn

import numpy as np
from numpy.linalg import norm

from pyomo_fle.core.gateway import Gateway, StepKind
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.adaptive.gradient.metric import LimitedMetric
from pyomo_fle.engine.adaptive.noise import Noise
from pyomo_fle.engine.differences import forward_gradient
from pyomo_fle.engine.driver import Step, alternate
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.start import begin
from suite.case import Vector

_ARMIJO = 1e-4
_WOLFE = 0.9
_TRIALS = 20
_SIGNAL_TO_NOISE = 100.0
_WIDENINGS = (1.0, 1e2, 1e3, 1e4, 1e5)  # of the noise table, while its values repeat
_CURVATURE_TRIES = 3
_SAME_INTERVAL_WITHIN = 2.0
_FRUITLESS_RECOVERIES = 20


def drive(problem: Problem, gateway: Gateway, seed: int) -> NoReturn:
    alternate(begin(problem, gateway, seed), _Rule(problem.size))


def measure(search: Search) -> tuple[float, float]:
    """The noise at the iterate, and the difference interval that balances it with curvature."""
    for widening in _WIDENINGS:
        estimate = Noise(widening * np.maximum(np.abs(search.x), 1.0), None)
        estimate.measure(search, search.value)
        if not estimate.rounded:
            break
    noise = max(estimate.level, sys.float_info.epsilon * max(abs(search.value), 1.0))
    return noise, 8**0.25 * math.sqrt(noise / _curvature(search, noise))


def _curvature(search: Search, noise: float) -> float:
    """A second difference along a random line, widened until it stands clear of the noise."""
    direction, spacing, curvature = search.random_direction(), noise**0.25, 1.0
    for _ in range(_CURVATURE_TRIES):
        ends = [search.problem.clip(search.x + side * spacing * direction) for side in (1, -1)]
        bend = abs(search.gateway.values(ends).sum() - 2 * search.value)
        if not math.isfinite(bend):
            break
        curvature = max(bend, noise) / spacing**2
        if bend >= _SIGNAL_TO_NOISE * noise:
            break
        spacing = math.sqrt(2 * _SIGNAL_TO_NOISE * noise / curvature)
    return curvature


class _QuasiNewton:
    kind = StepKind.FULL
    name = "lbfgs"

    def __init__(self, size: int) -> None:
        self.noise = self.interval = math.nan
        self.gradient = self.direction = np.zeros(size)
        self._metric: LimitedMetric | None = None
        self._last_point: Vector | None = None

    def take(self, search: Search) -> bool:
        x, problem = search.x, search.problem
        gradient = np.nan_to_num(forward_gradient(search, self.interval))
        if self._metric is None:
            self._metric = LimitedMetric(len(x), 1 / max(float(norm(gradient)), 1.0))
        if self._last_point is not None:
            self._metric.update(x - self._last_point, gradient - self.gradient)
        held = np.where(gradient > 0, x <= problem.lower, x >= problem.upper)
        metric = self._metric.within(~held) if held.any() else self._metric
        self.gradient, self.direction = gradient, -metric.times(gradient)
        success = self._line_search(search)
        # The tiny move of a recovery would give a curvature pair that is all noise.
        self._last_point = x if success else None
        return success

    def _line_search(self, search: Search) -> bool:
        """Bisect for the Wolfe conditions. After the first trial, Armijo's allows for the noise."""
        slope, short, long, length = self.gradient @ self.direction, 0.0, math.inf, 1.0
        accepted = None
        for attempt in range(_TRIALS):
            trial = search.problem.clip(search.x + length * self.direction)
            if not slope < 0 or np.array_equal(trial, search.x):
                break
            value, allowance = search.gateway.value(trial), 2 * self.noise if attempt else 0.0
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
        ahead = search.gateway.value(search.problem.clip(point + length * self.direction))
        return (ahead - value) / length


class _Recovery:
    """Change the interval if the noise has changed, or else make a move of one interval."""

    kind = StepKind.LOW
    name = "recovery"

    def __init__(self, main: _QuasiNewton) -> None:
        self._main = main

    def take(self, search: Search) -> bool:
        main = self._main
        noise, interval = measure(search)
        unchanged = abs(math.log(interval / main.interval)) < math.log(_SAME_INTERVAL_WITHIN)
        if unchanged and self._nudge(search):
            return True
        main.noise, main.interval = noise, interval
        return False

    def _nudge(self, search: Search) -> bool:
        """Go along the failed direction or to the best point of the differences, if lower."""
        main = self._main
        steepest = np.eye(1, len(search.x), int(main.gradient.argmin()))[0]
        moves = [move / norm(move) for move in (main.direction, steepest) if norm(move) > 0]
        trials = [search.problem.clip(search.x + main.interval * move) for move in moves]
        before = search.value
        for trial, value in zip(trials, search.gateway.values(trials), strict=True):
            if value < search.value:
                search.move(trial, value)
        return search.value < before


class _Rule:
    def __init__(self, size: int) -> None:
        self._main = _QuasiNewton(size)
        self._recovery = _Recovery(self._main)
        self._lowest, self._fruitless = math.inf, 0

    def first(self, search: Search) -> Step:
        self._main.noise, self._main.interval = measure(search)
        return self._main

    def after(self, step: Step, success: bool, search: Search) -> Step:
        if step is self._recovery or success:
            return self._main
        self._fruitless = 0 if search.value < self._lowest else self._fruitless + 1
        self._lowest = min(self._lowest, search.value)
        if self._fruitless == _FRUITLESS_RECOVERIES:
            raise Stop(Status.CONVERGED, "Converged: recoveries no longer lead to a lower value.")
        return self._recovery
