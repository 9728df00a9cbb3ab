"""The state that the paper's steps share."""

from dataclasses import dataclass

import numpy as np

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector


@dataclass(eq=False)
class Search:
    """The iterate and its value. A step moves by replacing `x`, never by writing into it."""

    problem: Problem
    gateway: Gateway
    rng: np.random.Generator
    x: Vector
    value: float

    @property
    def position(self) -> Vector:
        return self.x

    def move(self, x: Vector, value: float) -> None:
        self.x, self.value = x, float(value)

    def random_direction(self) -> Vector:
        """Uniform on the unit sphere."""
        direction = self.rng.standard_normal(len(self.x))
        return direction / np.linalg.norm(direction)
