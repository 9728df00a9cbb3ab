"""The Low-Eval step that starts a model: one poll along each of n directions."""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.linalg import Matrix
from pyomo_fle.engine.adaptive.neighbourhood import Neighbourhood
from pyomo_fle.engine.search import Search

# Where a poll fails, these multiples of it are tried in turn.
_RETRIES = (-1.0, 0.1, -0.1)
# Changes within this factor of the median are left for the model to learn.
_EVEN = 300.0
_LARGEST_STRETCH = 1000.0
_NEARLY = 0.99


class SurveyStep:
    kind = StepKind.LOW
    name = "survey"

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        self.flat = False
        """No poll changed the value."""
        self._near = neighbourhood
        self._surveys = 0
        self._changes = np.zeros(len(neighbourhood.units))

    def take(self, search: Search) -> bool:
        before, width = search.value, search.gateway.width
        steps = list(self._directions(search) * self._near.region.radius * self._near.units)
        self.flat = True
        for first in range(0, len(steps), width):
            pending = [_into_the_box(search, step) for step in steps[first : first + width]]
            for factor in (1.0, *_RETRIES):
                pending = self._poll(search, pending, factor)
        if self._surveys == 1 and not self.flat:
            self._balance()
        return search.value < before

    def _balance(self) -> None:
        """Even out the variables whose polls changed the value far more, or less, than most."""
        changes = np.maximum(self._changes, self._near.noise.level)
        known = changes > 0
        logs = np.log(np.minimum(changes[known], np.finfo(float).max))
        excess = logs - np.median(logs)
        excess -= np.clip(excess, -math.log(_EVEN), math.log(_EVEN))
        factors = np.ones(len(changes))
        factors[known] = np.exp(-excess / 2).clip(1 / _LARGEST_STRETCH, _LARGEST_STRETCH)
        self._near.region.stretch(factors)

    def _directions(self, search: Search) -> Matrix:
        """The coordinates at first, which users choose with meaning, and random ones later."""
        size, self._surveys = len(search.x), self._surveys + 1
        if self._surveys == 1:
            return np.eye(size)
        directions: Matrix = np.linalg.qr(search.rng.standard_normal((size, size)))[0].T
        directions *= search.rng.choice([-1.0, 1.0], (size, 1))
        return directions

    def _poll(self, search: Search, steps: list[Vector], factor: float) -> list[Vector]:
        """Move to the best poll if it gains, and return the steps that gave no value."""
        if not steps:
            return []
        points = [search.problem.clip(search.x + factor * step) for step in steps]
        values, before = self._near.evaluate(search, points).tolist(), search.value
        for step, point, value in zip(steps, points, values, strict=True):
            if not math.isnan(value):
                variable = np.abs(step / self._near.units).argmax()
                self._changes[variable] = abs((value - before) / factor)
            self.flat &= value == before or math.isnan(value)
            if value < search.value:
                search.move(point, value)
        return [step for step, value in zip(steps, values, strict=True) if math.isnan(value)]


def _into_the_box(search: Search, step: Vector) -> Vector:
    """Reverse the entries of a step that have more room the other way."""
    ahead, behind = (np.abs(search.problem.clip(search.x + s) - search.x) for s in (step, -step))
    return np.where(ahead < _NEARLY * behind, -step, step)
