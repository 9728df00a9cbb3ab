"""Keeping the measured noise in step with what the fits find."""

import numpy as np

from pyomo_fle.engine.evidence.schedule import Schedule
from pyomo_fle.engine.evidence.tables import Regime
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import finite
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.forecast import Forecast

# Noise is measured again once it shows in the fit and the output has fallen to this share,
_NOISE_SHOWS, _FALLEN = 0.02, 0.2
# and once the fit finds this many times as much.
_LOUDER, _BACK_OFF = 10.0, 1.3
# A fit that finds this many times the noise at the iterate, in each of so many tables, is inflated.
_INFLATED, _LOCAL_CHECKS = 4.0, 3
# An estimate was lucky if the mean of so many repeats lies this many deviations above it.
_REPEATS, _LUCKY = 3, 2.0


class NoiseWatch:
    def __init__(self) -> None:
        self._looks = Schedule(0, _BACK_OFF)

    def review(self, context: Context, forecast: Forecast) -> None:
        noise, centre = context.noise, context.iterate.centre
        if not noise.present or noise.rippled:
            return
        counted = (noise.regimes > 0) & (context.aim.output_weights(centre) != 0)
        fallen = noise.fall(context.iterate.estimate) < _FALLEN
        faded = fallen & (forecast.levels > _NOISE_SHOWS * forecast.spreads)
        louder = forecast.levels > _LOUDER * noise.of_outputs
        margins = (
            fallen
            & (forecast.levels > context.space.feasibility_tolerance)
            & context.aim.binding.any()
        )
        if _mostly(faded, counted) or (
            _mostly(louder | margins, counted) and self._looks.is_due(context.archive.count)
        ):
            noise.measure(centre)

    def refutes_estimate(self, context: Context, forecast: Forecast) -> bool:
        """Whether repeats show that lucky draws have put the iterate's estimate too low.

        It compares outputs, since noise raises a sum of their squares wherever it is drawn.
        """
        iterate = context.iterate
        if not context.noise.random_rows[0]:
            return False
        repeats = context.archive.evaluate([iterate.centre.x] * _REPEATS, resample=True)
        weights = context.aim.output_weights(iterate.centre)
        misses = np.mean([each.outputs for each in repeats], axis=0) - iterate.estimate.outputs
        return bool(weights @ finite(misses) > _LUCKY * length(weights * forecast.levels) > 0)

    def inflation(self, context: Context, forecast: Forecast) -> float:
        """By how much the fits overrate the noise at the iterate, if by far, and else 1.

        Noise that is loud in one place, as near a queue's capacity, inflates a whole fit.
        """
        noise, centre = context.noise, context.iterate.centre
        weights = np.abs(context.aim.output_weights(centre)) * (noise.regimes >= Regime.ROUGH)
        local, fitted = np.zeros(len(weights)), float(weights @ forecast.levels)
        for _ in range(_LOCAL_CHECKS):
            if noise.stated is not None or not fitted:
                return 1.0
            local = np.maximum(local, noise.local_levels(centre))
            if not 0 < _INFLATED * (weights @ local) < fitted:
                return 1.0
        noise.refine(np.where(weights > 0, local, noise.of_outputs))
        return fitted / float(weights @ local)


def _mostly(holds: np.ndarray, counted: np.ndarray) -> bool:
    """Of many outputs, some always pass through zero."""
    return bool((holds & counted).sum() > counted.sum() // 4)
