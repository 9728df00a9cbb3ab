"""Penalty values, such as the 1e10 that a simulator's wrapper returns in place of a failure."""

import math
from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Mask, Table
from pyomo_fle.engine.space.layout import Layout

# A penalty is this many times the usual output, and at least this large.
_HUGE = 1e5


def is_huge(outputs: Table, usual: Vector) -> Mask:
    return np.asarray(np.abs(outputs) > _HUGE * np.fmax(np.abs(usual), 1.0))


class Penalties:
    """A model takes their cliff for a minimum, whereas the edge of a failing region is traced."""

    def __init__(self, layout: Layout, gateway: Gateway) -> None:
        self._layout, self._gateway = layout, gateway
        self._first_seen: dict[bytes, Vector] = {}
        self._noted = False

    def screen(self, sample: Sample, best_outputs: Vector) -> Sample:
        """The sample, or a failure if it has huge outputs that another point had exactly."""
        if sample.failed or not len(sample.outputs):
            return sample
        huge = is_huge(sample.outputs, best_outputs)
        if not huge.any():
            return sample
        values = sample.outputs[huge]
        if np.array_equal(self._first_seen.setdefault(values.tobytes(), sample.x), sample.x):
            return sample
        if not self._noted:
            self._noted = True
            self._gateway.note(
                f"{self._layout.describe(int(huge.argmax()))} is exactly {values[0]:g} in "
                "several places, which count as failures."
            )
        return replace(sample, objective=math.nan, constraints=np.empty(0), outputs=np.empty(0))
