"""The Low-Eval step beside a model of values: a poll where that model knows least."""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.engine.driver import Report
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.values import GROW_OUT_OF_NOISE, ValuesStep

_AVERAGING_SPAN = (0.5, 2.0)
# The longer gains stay lost in the noise, the less one more point changes, so batches grow.
_DOUBLING_STEPS, _LARGEST_GROWTH = 8, 4
_SHRINK_AFTER_FAILURES = 0.8
# Polls that change the value by fewer deviations than this lie too close to tell anything.
_AUDIBLE = 1.5


class PollStep:
    """Polls double as the model's samples, so none is wasted."""

    kind = StepKind.LOW
    name = "poll"

    def __init__(self, model: ValuesStep) -> None:
        self._model = model

    def take(self, context: Context) -> Report:
        forecast, region, before = self._model.forecast, self._model.region, context.merit
        averaging = self._model.lost_steps > 0
        points = (
            self._to_average(context)
            if averaging
            else forecast.near.spreading(context.gateway.width, context.rng)
        )
        records = context.draw(points, expect_gains=not averaging)
        context.archive.keep(records)
        merits = np.array([context.aim.merit(record) for record in records])
        if np.isnan(merits).all():
            region.resize(_SHRINK_AFTER_FAILURES)
        elif averaging and np.nanmean(np.abs(merits - before)) < _AUDIBLE * forecast.level:
            region.resize(GROW_OUT_OF_NOISE)
        return Report(bool((merits < before).any()) and not averaging)

    def _to_average(self, context: Context) -> Table:
        """Points that cut the noise's effect. The radius follows their distance."""
        near, width = self._model.forecast.near, context.gateway.width
        growth = min(1 + self._model.lost_steps / _DOUBLING_STEPS, _LARGEST_GROWTH)
        count = width * math.ceil(int(growth * max(2, context.space.dimension // 2)) / width)
        points, distances = near.informative(near.x, count, _AVERAGING_SPAN, context.rng)
        self._model.region.resize(float(np.exp(np.log(distances).mean() / 2)))
        return points
