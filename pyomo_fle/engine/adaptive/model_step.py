"""The model-based Full-Eval step: go to the minimiser of the model in the trust region."""

import math
from enum import Enum, auto

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.design import informative_points
from pyomo_fle.engine.adaptive.fit import Fit
from pyomo_fle.engine.adaptive.linalg import length
from pyomo_fle.engine.adaptive.neighbourhood import Neighbourhood
from pyomo_fle.engine.adaptive.subproblem import minimise_model
from pyomo_fle.engine.adaptive.surrogate import Expansion
from pyomo_fle.engine.search import Search

# Shares of the predicted gain.
_ACCEPTABLE, _GOOD, _FAR_WORSE = 0.1, 0.7, -5.0
_SHORTEST_STEP = 0.02
_SHRINK, _GENTLE_SHRINK, _SLOW_SHRINK = 0.6, 0.7, 0.97
_FAST_SHRINK = 0.15
_GROW, _GROW_OUT_OF_NOISE = 1.6, 1.3
# In deviations of the noise: gains below the first are lost in it, above the second clear of it.
_LOST_IN_NOISE, _CLEAR_OF_NOISE = 2.0, 100.0
# While gains stay lost in the noise the fits are large and alike, so one in this many teaches.
_LEARNING_PAUSE = 3
_RETREAT = 0.2
_OTHER_RADII = (2.0, 0.4)
_COMPANION_SPAN = (0.3, 1.0)


class Need(Enum):
    """What the model lacks after a step."""

    NOTHING = auto()
    GEOMETRY = auto()
    AVERAGING = auto()


class ModelStep:
    kind = StepKind.FULL
    name = "model"

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        self.need = Need.NOTHING
        self.surprise: float | None = None
        """The model's error at the latest trial, if any, as a share of the values' spread."""
        self.lost_steps = 0
        """For how many steps in a row the predicted gain has been lost in the noise."""
        self.fit: Fit
        self._near = neighbourhood
        self._promise = math.inf

    def take(self, search: Search) -> bool:
        fit = self.fit = self._near.fit(search, learn=self.lost_steps % _LEARNING_PAUSE == 0)
        trial = minimise_model(fit.model, fit.centre, fit.radius, fit.limits)
        predicted = fit.centre.value - trial.value
        self._promise = predicted * fit.spread
        reach = length(trial.point - fit.centre.point) / fit.radius
        self.surprise, ratio, before = None, -1.0, search.value
        if predicted > 0 and reach > _SHORTEST_STEP:
            value = self._try(search, trial)
            if math.isnan(value) and fit.edge is None:
                # The failure may be a fluke, which says nothing about the model.
                trial = fit.model.expand(trial.point + _RETREAT * (fit.centre.point - trial.point))
                predicted, value = fit.centre.value - trial.value, self._try(search, trial)
            if predicted > 0 and not math.isnan(value):
                gain = (before - value) / fit.spread
                ratio = (gain + fit.noise) / (predicted + fit.noise)
                self.surprise = abs(gain - predicted)
        self._near.averaging &= predicted < _CLEAR_OF_NOISE * fit.noise
        self.need, factor = self._judge(ratio, predicted, reach)
        self.lost_steps = self.lost_steps + 1 if self.need is Need.AVERAGING else 0
        self._near.resize(factor, search)
        return search.value < before

    def expects_at_most(self, gain: float) -> bool:
        """Whether the latest model saw no more to gain, and had the points to tell."""
        return self._promise <= gain and self.fit.well_spread

    def _try(self, search: Search, trial: Expansion) -> float:
        fit = self.fit
        points = [fit.to_problem(point) for point in self._batch(search, trial)]
        values = self._near.evaluate(search, points)
        for point, value in zip(points, values, strict=True):
            if value < search.value:
                search.move(point, value)
        return float(values[0])

    def _batch(self, search: Search, trial: Expansion) -> list[Vector]:
        """The trial, and for idle workers other step lengths and points that sharpen the model."""
        fit, width, batch = self.fit, search.gateway.width, [trial.point]
        for factor in _OTHER_RADII[: (width - 1) // 2]:
            other = minimise_model(fit.model, fit.centre, factor * fit.radius, fit.limits).point
            if length(other - trial.point) > _ACCEPTABLE * fit.radius:
                batch.append(other)
        if idle := width - len(batch):
            batch.extend(informative_points(fit, trial, idle, _COMPANION_SPAN, search.rng)[0])
        return batch

    def _judge(self, ratio: float, predicted: float, reach: float) -> tuple[Need, float]:
        """Say what the model needs, and by which factor the region changes."""
        fit = self.fit
        if predicted * fit.spread < _LOST_IN_NOISE * fit.noise_level and ratio > _FAR_WORSE:
            return Need.AVERAGING, 1.0
        if ratio > _GOOD:
            return Need.NOTHING, min(max(2 * reach, _GENTLE_SHRINK), _GROW)
        if ratio >= _ACCEPTABLE:
            return Need.NOTHING, 1.0
        if not fit.well_spread:
            return Need.GEOMETRY, _SLOW_SHRINK
        if fit.drowned:
            return Need.GEOMETRY, _GROW_OUT_OF_NOISE
        arrived = reach <= _SHORTEST_STEP and not fit.noise_level
        return Need.NOTHING, _FAST_SHRINK if arrived else _SHRINK
