"""How far a descent goes, and why it ended."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from pyomo_fle.engine.steps import survey
from pyomo_fle.engine.steps.context import Context


@dataclass(frozen=True)
class Effort:
    check: bool = True
    """Without the final check a descent only finds out whether its start leads somewhere better.
    It then spends nothing on diagnosis, ends at its first stall, and gives no verdict."""
    near_minimum: bool = False
    """Whether it begins where slopes serve better than a fit to values."""
    radius: float = survey.RADIUS
    """Of the first step, in units."""
    to_beat: float = math.inf
    """It gives up once its pace cannot reach this value."""
    call_off: Callable[[Context], bool] = lambda _: False
    """Asked after each step."""


class Ending(Enum):
    SETTLED = auto()
    """Its steps have no more to offer."""
    HOPELESS = auto()
    CALLED_OFF = auto()
    NO_VALUE = auto()
