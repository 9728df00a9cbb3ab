"""Keeping the measured noise in step with what the fits find."""

import numpy as np

from pyomo_fle.engine.evidence.schedule import Schedule
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.forecast import Forecast

# Noise is measured again once it shows in the fit and the output has fallen to this share,
_NOISE_SHOWS, _FALLEN = 0.02, 0.2
# and once the fit finds this many times as much.
_LOUDER, _BACK_OFF = 10.0, 1.3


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
            fallen & (forecast.levels > context.space.ranking.tolerance) & context.aim.binding.any()
        )
        if _mostly(faded, counted) or (
            _mostly(louder | margins, counted) and self._looks.is_due(context.archive.count)
        ):
            noise.measure(centre)


def _mostly(holds: np.ndarray, counted: np.ndarray) -> bool:
    """Of many outputs, some always pass through zero."""
    return bool((holds & counted).sum() > counted.sum() // 4)
