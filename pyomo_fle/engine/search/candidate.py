"""An evaluated point, with what is known of it."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Stop
from pyomo_fle.core.program import Vector


class Depth(IntEnum):
    """How far a descent has taken the continuous variables."""

    NONE = 0
    INTERRUPTED = 1
    ABANDONED = 2
    """Until it was clear that they could not beat a rival."""
    SETTLED = 3
    CHECKED = 4
    """Through a whole descent, with its final check."""


@dataclass(eq=False)
class Candidate:
    sample: Sample
    """Under random noise, the `Judge` replaces its values with means."""
    ranks: Vector
    depth: Depth = Depth.NONE
    verdict: Stop | None = None
    least_gain: float = 0.0
    """This and the verdict are those of its descent."""
    rounds: float = 0.0
    """How long that descent might go on. A round is what one gradient and one step cost."""
    stalled_at: float = math.inf
    """The merit at which noise, kinks or limits may have stopped its quick steps short. Along a
    failing edge that may be any way above the minimum, so it counts as minus infinity."""
    repeats: list[Sample] = field(default_factory=list)

    @property
    def x(self) -> Vector:
        return self.sample.x
