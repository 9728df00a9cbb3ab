"""What the fits say of the iterate, held against fresh values before a verdict leans on it."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.tables import Regime
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import finite
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.forecast import Forecast

# A fit that finds this many times the noise at the iterate, in each of so many tables, is inflated.
_INFLATED, _TABLES = 4.0, 3
# A table seldom understates the noise by more than this factor.
_UNDERSTATED = 2.0
# An estimate was lucky if the mean of so many repeats lies this many deviations above it.
_REPEATS, _LUCKY = 3, 2.0


class Audit:
    """Making one spends the evaluations."""

    def __init__(self, context: Context, forecast: Forecast) -> None:
        self._context, self._fitted = context, forecast.levels
        self._weights = context.aim.output_weights(context.iterate.centre)
        self._levels = forecast.levels
        """The most noise that the values at the iterate bear out."""
        self._measure_steps()
        self.inflation = self._measure_noise()
        """By how much the fits overrate the noise, if by far, and else 1."""
        self.lucky = self.inflation == 1 and self._measure_mean()
        """Whether lucky draws have put the iterate's estimate too low."""

    @property
    def deviation(self) -> float:
        """The noise of the Lagrangian, as far as it is borne out."""
        return length(self._weights * self._levels)

    def _measure_steps(self) -> None:
        """A fit that misses the shape of a valley takes that for the error of rounded values."""
        noise = self._context.noise
        stepped = (noise.regimes == Regime.STEPPED) & (self._weights != 0)
        if noise.stated is None and stepped.any():
            local = noise.tables.read(self._context.iterate.centre, noise.regimes).levels
            most = np.where(stepped & (local > 0), _INFLATED * local, np.inf)
            self._levels = np.minimum(self._levels, most)

    def _measure_noise(self) -> float:
        """Noise that is loud in one place, as near a queue's capacity, inflates a whole fit."""
        noise, centre = self._context.noise, self._context.iterate.centre
        weights = np.abs(self._weights) * (noise.regimes >= Regime.ROUGH)
        local, fitted = np.zeros(len(weights)), float(weights @ self._fitted)
        if noise.stated is not None or not fitted:
            return 1.0
        for _ in range(_TABLES):
            local = np.maximum(local, noise.tables.deviations(centre))
            if not 0 < _INFLATED * (weights @ local) < fitted:
                most = np.where(weights * local > 0, _UNDERSTATED * local, np.inf)
                self._levels = np.minimum(self._levels, most)
                return 1.0
        noise.refine(np.where(weights > 0, local, noise.of_outputs))
        return fitted / float(weights @ local)

    def _measure_mean(self) -> bool:
        """It compares outputs, since noise raises a sum of their squares wherever it is drawn."""
        context, iterate = self._context, self._context.iterate
        if not context.noise.random_rows[0]:
            return False
        repeats = context.archive.evaluate([iterate.centre.x] * _REPEATS, resample=True)
        mean = np.mean([each.outputs for each in repeats], axis=0)
        misses: Vector = finite(mean - iterate.estimate.outputs)
        if self._weights @ misses > _LUCKY * length(self._weights * self._fitted) > 0:
            return True
        if abs(self._weights @ misses) > _LUCKY * self.deviation > 0:
            point = Point.of_outputs(
                context.space.layout, iterate.centre.x, iterate.estimate.outputs + misses
            )
            point.values = context.excusing(point.values, 1.0)
            iterate.move(iterate.centre, point)
        return False
