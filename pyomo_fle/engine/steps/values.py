"""The Full-Eval step on values: fit a Gaussian process to each group, and go to the minimiser."""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.engine.driver import Obstacle, Report
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.evidence.tables import Regime
from pyomo_fle.engine.models.local import LocalModel
from pyomo_fle.engine.models.values import MOST_POINTS, ValueModel
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.forecast import Forecast
from pyomo_fle.engine.subproblem.trust_region import GOOD_RATIO, POOR_RATIO, TrustRegion

# A share of the predicted gain that no noise explains.
_FAR_WORSE = -5.0
# In radii.
_SHORTEST_STEP = 0.02
_SHRINK, _GENTLE_SHRINK, _SLOW_SHRINK, _FAST_SHRINK = 0.6, 0.7, 0.97, 0.15
_GROW, GROW_OUT_OF_NOISE = 1.6, 1.3
# In deviations of the noise: gains below the first are lost in it, above the second clear of it.
_LOST_IN_NOISE, _CLEAR_OF_NOISE = 2.0, 100.0
# Noise above this share of the total gain is worth averaging out at length.
_LOUD = 1e-3
# While gains stay lost in the noise the fits are large and alike, so one in this many teaches.
_LEARNING_PAUSE = 3
_RETREAT = 0.2
# Noise is read again once it shows in the fit and the output has fallen to this share.
_NOISE_SHOWS, _FALLEN = 0.02, 0.2
# Fits that once overrated the noise may from then on find only this many times what is measured.
_CHECKED_UNDERESTIMATE = 2.0
# They keep so many points for each input: among the others are lucky draws of the louder noise.
_CALM_POINTS = 3
# Idle workers try these multiples of the radius, and points at these distances from the trial.
_OTHER_RADII, _COMPANION_SPAN = (2.0, 0.4), (0.3, 1.0)


def is_loud(context: Context, level: float) -> bool:
    iterate = context.iterate
    return level > _LOUD * abs(iterate.start.objective - iterate.estimate.objective)


class ValuesStep:
    kind = StepKind.FULL
    name = "model"

    def __init__(self, context: Context, radius: float) -> None:
        space, centre = context.space, context.iterate.centre
        self.region = TrustRegion(radius)
        self._origin, self._units = centre.x, space.units
        units = space.input_units(centre)
        self._models = [
            ValueModel(group, context.archive, context.noise, units[group.rows])
            for group in space.layout.groups
        ]
        self.forecast: Forecast
        self.lost_steps = 0
        """For how many steps in a row the predicted gain has been lost in the noise."""
        self._least_points = 0
        self._read = max(len(context.archive.records) - MOST_POINTS, 0)

    def take(self, context: Context) -> Report:
        forecast = self.forecast = self._forecast(context)
        near, before = forecast.near, context.merit
        reach, predicted = near.reach(forecast.end - near.x), forecast.gain
        ratio, surprise = -1.0, None
        if predicted > 0 and (reach > _SHORTEST_STEP or not forecast.in_ball):
            trial = self._try(context)
            gain = before - context.aim.merit(forecast.judged(trial))
            if not math.isnan(gain):
                ratio = (gain + forecast.allowed) / (predicted + forecast.allowed)
                surprise = abs(gain - predicted) / forecast.spread if forecast.spread else None
        obstacle, factor = self._judge(ratio, predicted, reach)
        self._follow_noise(context, obstacle)
        self.region.resize(factor)
        if context.space.edge.latest_failure is not None:
            obstacle = Obstacle.EDGE
        promise = (
            predicted if predicted <= context.gain.worth_pursuing and near.well_spread else math.inf
        )
        radius = factor * length(near.extent / context.space.units) / math.sqrt(len(near.x))
        self._follow_fading(context)
        success = context.merit < before
        return Report(success, obstacle, promise, surprise, radius, near.axes, forecast.level)

    def local_model(self, context: Context) -> LocalModel:
        self.forecast = self._forecast(context)
        context.iterate.move(context.iterate.centre, self.forecast.reported())
        return context.aim.local_model(
            self.forecast.surrogate, self.forecast.near.x, measured=False
        )

    def forget_noise(self, context: Context, inflation: float) -> None:
        """The fits took that many times too much for noise, and start afresh."""
        for model in self._models:
            model.forget(_CHECKED_UNDERESTIMATE)
            model.keep_only(context.iterate.centre, _CALM_POINTS)
        self._least_points = 0
        self.region.resize(inflation**-0.5)

    def _forecast(self, context: Context) -> Forecast:
        iterate, records = context.iterate, context.archive.records
        if self.lost_steps % _LEARNING_PAUSE == 0:
            weights = context.aim.output_weights(iterate.centre)
            for model in self._models:
                model.learn(weights)
        self.region.make_room(float(np.abs((iterate.centre.x - self._origin) / self._units).max()))
        fits = [
            m.fit(iterate.estimate, self.region.radius, self._least_points) for m in self._models
        ]
        fresh, self._read = records[self._read :], len(records)
        forecast = Forecast(context, fits)
        context.iterate.move(*forecast.best_estimate(fresh))
        forecast.solve()
        if context.noise.present:
            context.publish(forecast.reported(), forecast.objective_level)
        return forecast

    def _try(self, context: Context) -> Record:
        forecast, width = self.forecast, context.gateway.width
        near, points = forecast.near, [forecast.end]
        for multiple in _OTHER_RADII[: (width - 1) // 2]:
            other = forecast.other_end(multiple)
            if near.reach(other - forecast.end) > POOR_RATIO:
                points.append(other)
        if idle := width - len(points):
            points.extend(near.informative(forecast.end, idle, _COMPANION_SPAN, context.rng)[0])
        trial, *others = context.draw(points, expect_gains=forecast.gain > context.gain.least)
        context.archive.keep([trial, *others])
        if not (trial.has_outputs or len(context.space.edge)):
            # The failure may be a fluke, which says nothing about the model.
            context.learn_from(trial)
            (trial,) = context.archive.evaluate([trial.x + _RETREAT * (near.x - trial.x)])
        context.learn_from(trial)
        for record, estimate in [
            (trial, forecast.judged(trial)),
            *zip(others, others, strict=True),
        ]:
            if context.aim.merit(estimate) < context.merit:
                context.iterate.move(record, estimate)
                context.aim.approach_barriers()
        return trial

    def _judge(self, ratio: float, predicted: float, reach: float) -> tuple[Obstacle, float]:
        """Say what the model lacks, and by which factor the region changes."""
        forecast = self.forecast
        if predicted < _LOST_IN_NOISE * forecast.level and ratio > _FAR_WORSE:
            return Obstacle.NOISE, 1.0
        if ratio > GOOD_RATIO:
            return Obstacle.NOTHING, min(max(2 * reach, _GENTLE_SHRINK), _GROW)
        if ratio >= POOR_RATIO:
            return Obstacle.NOTHING, 1.0
        if not forecast.near.well_spread:
            return Obstacle.GEOMETRY, _SLOW_SHRINK
        if forecast.near.drowned:
            return Obstacle.GEOMETRY, GROW_OUT_OF_NOISE
        arrived = reach <= _SHORTEST_STEP and not forecast.level
        return Obstacle.NOTHING, _FAST_SHRINK if arrived else _SHRINK

    def _follow_fading(self, context: Context) -> None:
        """Noise often shrinks with the value."""
        noise, forecast, centre = context.noise, self.forecast, context.iterate.centre
        counted = (noise.regimes > Regime.ROUNDED) & (context.aim.output_weights(centre) != 0)
        shows = (forecast.levels > _NOISE_SHOWS * forecast.spreads) | context.aim.binding.any()
        faded = counted & shows & (noise.fall(context.iterate.estimate) < _FALLEN)
        # Of many outputs, some always pass through zero.
        if faded.sum() > counted.sum() // 4:
            noise.measure(centre)

    def _follow_noise(self, context: Context, obstacle: Obstacle) -> None:
        """While gains are as small as the noise, the fits take in more points."""
        self.lost_steps = self.lost_steps + 1 if obstacle is Obstacle.NOISE else 0
        if self.lost_steps:
            self._least_points = MOST_POINTS * (1 + is_loud(context, self.forecast.level))
        elif self.forecast.gain >= _CLEAR_OF_NOISE * self.forecast.allowed:
            self._least_points = 0
