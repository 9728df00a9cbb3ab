"""What the choice of starts works with: the searched range as a cube with sides of length one."""

from typing import NamedTuple, Protocol

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table


class Spot(NamedTuple):
    point: Vector
    height: float
    """The objective plus a price on violations. Infinite if the point failed."""


class Start(NamedTuple):
    point: Vector
    reach: float
    """The length of the descent's first step."""
    patient: bool = False
    """Whether the descent goes on to its minimum even if that cannot be the best."""


class Cube(Protocol):
    @property
    def rng(self) -> np.random.Generator: ...

    @property
    def best(self) -> Spot: ...

    def look(self, points: Table) -> tuple[Table, Vector]:
        """Evaluate the nearest allowed points, and give them with their heights."""
