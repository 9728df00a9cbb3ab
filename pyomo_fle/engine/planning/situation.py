"""What a measure of gain is given, each time that a point is wanted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_fle.engine.numerics.matrices import Indices, Table
from pyomo_fle.engine.planning.acquisition import Acquisition
from pyomo_fle.engine.planning.cube import Cube
from pyomo_fle.engine.planning.emulator import Emulator
from pyomo_fle.engine.planning.runs import Runs


@dataclass(frozen=True, eq=False)
class Situation:
    cube: Cube
    runs: Runs
    """At least one of them is eligible."""
    pending: Table
    """The places that have no result yet, with the earlier ones of this batch."""
    left: int
    """How many runs may still be handed out, this one included."""
    turn: int
    """How many have been, which lets a measure take turns between its aims."""
    rng: np.random.Generator
    emulator: Callable[[Indices], Emulator]
    """Fitted to the first runs in an order, and expecting the pending ones.

    The points of a batch that give the same order share one fit."""


Measure = Callable[[Situation], Acquisition]
