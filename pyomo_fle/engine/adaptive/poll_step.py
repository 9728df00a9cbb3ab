"""The Low-Eval step: a poll where the model knows least."""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.design import informative_points
from pyomo_fle.engine.adaptive.fit import Fit
from pyomo_fle.engine.adaptive.linalg import length, squared_norms
from pyomo_fle.engine.adaptive.model_step import ModelStep, Need
from pyomo_fle.engine.adaptive.neighbourhood import Neighbourhood
from pyomo_fle.engine.search import Search

_AVERAGING_SPAN = (0.5, 2.0)
_GEOMETRY_SPAN = (0.7, 1.0)
# The longer gains stay lost in the noise, the less one more point changes, so batches grow.
_DOUBLING_STEPS, _LARGEST_GROWTH = 8, 4
# The bounds may cut a poll to this share of its length, before another direction is sought.
_LEAST_REACH = 0.5
_NEARLY = 0.9
_JITTER = 0.1
_SHRINK_AFTER_FAILURES = 0.8
# Polls that change the value by fewer deviations than this lie too close to tell anything.
_AUDIBLE, _GROW_OUT_OF_NOISE = 1.5, 1.3


class PollStep:
    """Polls double as the model's samples, so none is wasted."""

    kind = StepKind.LOW
    name = "poll"

    def __init__(self, neighbourhood: Neighbourhood, model_step: ModelStep) -> None:
        self._near, self._model_step = neighbourhood, model_step

    def take(self, search: Search) -> bool:
        fit, before = self._model_step.fit, search.value
        averaging = self._model_step.need is Need.AVERAGING
        chosen = self._to_average(fit, search) if averaging else self._to_spread(fit, search)
        points = [fit.to_problem(point) for point in chosen]
        values = self._near.evaluate(search, points)
        if np.isnan(values).all():
            self._near.resize(_SHRINK_AFTER_FAILURES, search)
        elif averaging and np.nanmean(np.abs(values - before)) < _AUDIBLE * fit.noise_level:
            self._near.resize(_GROW_OUT_OF_NOISE, search)
        for point, value in zip(points, values, strict=True):
            if value < search.value and not averaging:
                search.move(point, value)
        return search.value < before

    def _to_average(self, fit: Fit, search: Search) -> list[Vector]:
        """Points that cut the noise's effect. The radius follows their distance."""
        width = search.gateway.width
        growth = min(1 + self._model_step.lost_steps / _DOUBLING_STEPS, _LARGEST_GROWTH)
        count = width * math.ceil(int(growth * max(2, len(search.x) // 2)) / width)
        points, distances = informative_points(fit, fit.centre, count, _AVERAGING_SPAN, search.rng)
        self._near.resize(float(np.exp(np.log(distances).mean() / 2)), search)
        self._near.averaging = True
        return list(points)

    def _to_spread(self, fit: Fit, search: Search) -> list[Vector]:
        """A point along the direction that the nearby points cover worst."""
        width = search.gateway.width
        if width > 1 or fit.edge is not None:
            return list(informative_points(fit, fit.centre, width, _GEOMETRY_SPAN, search.rng)[0])
        direction = search.random_direction()
        if not fit.well_spread:
            direction = fit.coverage[1][:, 0] + _JITTER * direction
        downhill = -1 if direction @ fit.centre.gradient > 0 else 1
        step = downhill * fit.radius / length(direction) * direction
        sides = fit.inside_bounds(fit.centre.point + np.array([step, -step]))
        reach = np.abs((sides - fit.centre.point) @ step) / (step @ step)
        if (
            reach.max() < _LEAST_REACH
            or squared_norms(sides - fit.centre.point).max() > step @ step / _LEAST_REACH**2
        ):
            return list(informative_points(fit, fit.centre, width, _GEOMETRY_SPAN, search.rng)[0])
        return [sides[int(reach[0] < _NEARLY * reach[1])]]
