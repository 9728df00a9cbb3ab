"""The same problem in other units and from other origins."""

from dataclasses import dataclass, replace

import numpy as np

from suite.case import Vector
from suite.design import Design

_UNIT_DECADES = 6
_ORIGIN_DECADES = 3
_SHARE_SHIFTED = 0.5


@dataclass(frozen=True)
class Restatement:
    units: Vector
    origins: Vector
    objective_unit: float

    @classmethod
    def none(cls, size: int) -> "Restatement":
        return cls(np.ones(size), np.zeros(size), 1.0)

    @classmethod
    def at_random(cls, start: Vector, rng: np.random.Generator) -> "Restatement":
        """Units from 1e-6 to 1e6. About half the origins move, by up to 1e3 times the start."""
        size = len(start)
        units = 10 ** rng.uniform(-_UNIT_DECADES, _UNIT_DECADES, size + 1)
        shifts = rng.choice([-1, 1], size) * 10 ** rng.uniform(0, _ORIGIN_DECADES, size)
        origins = shifts * np.where(start, np.abs(start), 1.0) * (rng.random(size) < _SHARE_SHIFTED)
        return cls(units[1:], origins, float(units[0]))

    def stated(self, x: Vector) -> Vector:
        return (x - self.origins) * self.units

    def original(self, x: Vector) -> Vector:
        return x / self.units + self.origins

    def of_design(self, design: Design) -> Design:
        """The constraints keep their units, so the same feasibility tolerance suits them."""

        def simulate(x: Vector) -> Vector:
            outputs = design.outputs(np.clip(self.original(x), design.lower, design.upper))
            return np.r_[self.objective_unit * outputs[0], outputs[1:]]

        return replace(
            design,
            simulate=simulate,
            start=self.stated(design.start),
            lower=self.stated(design.lower),
            upper=self.stated(design.upper),
            matrix=design.matrix / self.units,
            limits=design.limits - design.matrix @ self.origins,
        )
