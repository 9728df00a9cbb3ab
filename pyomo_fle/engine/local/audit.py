"""What is believed of the noise and of the iterate, held against fresh values at that point.

A fit can take shape for noise, be inflated by noise that is loud elsewhere, or follow lucky draws.
"""

import math

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.tables import Regime
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import finite
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.steps.context import Context

# A few fresh values understate the noise by the first factor one time in ten, and by the second
# less than one time in a hundred.
_UNDERSTATED, _INFLATED = 2.0, 4.0
# An estimate was lucky if the mean of the repeats lies this many deviations above it.
_LUCKY = 1.3


def audit_noise(context: Context, believed: Vector) -> tuple[float, Vector]:
    """Adopt the levels that fresh values bear out.

    Give the factor by which the `believed` ones are too high, if that is far and else 1, and the
    mean of the fresh outputs.
    """
    noise, centre = context.noise, context.iterate.centre
    fresh, mean = noise.read_again(centre), centre.outputs
    if noise.random:
        mean, scatter = context.archive.repeat(centre.x)
        fresh = np.where(noise.regimes == Regime.RANDOM, scatter, fresh)
    if noise.stated is not None:
        return 1.0, mean
    # Steps that are loud in the fit can be too far apart for a table to meet one.
    fresh = np.where(fresh > 0, fresh, believed * noise.present)
    weights = context.aim.output_weights(centre)
    if noise.random and _returns_to_calm(context, mean, length(weights * fresh)):
        return _INFLATED, context.iterate.centre.outputs
    inflation = np.divide(length(weights * believed), length(weights * fresh))
    if not inflation > _INFLATED:
        inflation, fresh = 1.0, np.clip(believed, fresh / _UNDERSTATED, _UNDERSTATED * fresh)
    noise.revise(fresh, centre)
    return float(inflation), mean


def _returns_to_calm(context: Context, mean: Vector, deviation: float) -> bool:
    """A lucky draw may have lured the iterate from a calmer place that was better."""
    centre, merit = context.iterate.centre, context.aim.merit
    weights, most = context.aim.output_weights(centre), deviation / _INFLATED
    calm = min(context.noise.calmer_points(weights, most), key=merit, default=centre)
    here = Point.of_outputs(context.space.layout, centre.x, mean)
    if returns := calm is not centre and merit(calm) + most < merit(here):
        context.iterate.move(calm)
        context.noise.recall(calm)
    return returns


def is_lucky(context: Context, mean: Vector) -> bool:
    """Whether the iterate's estimate is too low. One that is too high is corrected.

    It compares outputs, since noise raises a sum of their squares wherever it is drawn.
    """
    iterate, weights = context.iterate, context.aim.output_weights(context.iterate.centre)
    misses = finite(mean - iterate.estimate.outputs) * (context.noise.regimes == Regime.RANDOM)
    miss = float(weights @ misses) / (length(weights * context.noise.of_outputs) or math.inf)
    if miss < -_LUCKY:
        outputs = iterate.estimate.outputs + misses
        point = Point.of_outputs(context.space.layout, iterate.centre.x, outputs)
        point.values = context.excusing(point.values, 1.0)
        iterate.move(iterate.centre, point)
    return miss > _LUCKY
