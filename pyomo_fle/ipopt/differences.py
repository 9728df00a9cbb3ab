"""The slopes of the black boxes' outputs by variable, from points that stay inside the bounds."""

import sys

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector

# The relative steps that balance rounding against truncation.
_STEPS = {"central": sys.float_info.epsilon ** (1 / 3), "forward": sys.float_info.epsilon**0.5}


def sizes_at(x: Vector) -> Vector:
    return np.maximum(np.abs(x), 1.0)


class Differences:
    """Its tables have a row for each of the `variables`, and a column for each output."""

    def __init__(
        self,
        sample: Sample,
        variables: list[int],
        problem: Problem,
        gateway: Gateway,
        style: str,
        stretch: float = 1.0,
    ) -> None:
        self.sample, self.variables, self._gateway = sample, variables, gateway
        x = sample.x
        near, far = problem.difference_ends(x, stretch * _STEPS[style] * sizes_at(x))
        if style == "central":
            # Against a bound, two points on the open side keep the second order.
            far = np.where(np.abs(far - x) < 0.5 * np.abs(near - x), (x + near) / 2, far)
            both = self._one_sided(variables * 2, np.r_[near[variables], far[variables]])
            first, second = both[: len(variables)], both[len(variables) :]
        else:
            first = self._one_sided(variables, near[variables])
            second = np.full_like(first, np.nan)
            failed = np.isnan(first).all(axis=1)
            again = np.array(variables, dtype=int)[failed]
            second[failed] = self._one_sided(again.tolist(), far[again])
        a, b = (near - x)[variables, None], (far - x)[variables, None]
        slopes = (b * first - a * second) / (b - a)
        self.slopes: Vector = np.where(np.isnan(slopes), np.fmax(first, second), slopes)
        self.gaps: Vector = abs(first - second)
        """Between the two one-sided slopes, and NaN where there is only one."""
        self.blind = bool(variables) and not (np.nan_to_num([first, second]) != 0).any()
        """Whether no output changed at all."""

    def _one_sided(self, variables: list[int], ends: Vector) -> Vector:
        sample = self.sample
        points = np.tile(sample.x, (len(variables), 1))
        points[np.arange(len(variables)), variables] = ends
        outputs = np.full((len(variables), len(sample.outputs)), np.nan)
        for row, neighbour in enumerate(self._gateway.samples(points)):
            if len(neighbour.outputs):
                outputs[row] = neighbour.outputs
        outputs -= sample.outputs
        outputs /= (ends - sample.x[variables])[:, None]
        return outputs
