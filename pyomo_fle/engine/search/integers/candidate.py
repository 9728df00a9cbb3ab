"""A point on the lattice, with what is known of it."""

from dataclasses import dataclass, field
from enum import IntEnum

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.local.descent import Result


class Depth(IntEnum):
    """How far the continuous variables have followed the discrete ones."""

    GLANCED = 0
    BRIEF = 1
    """For a few steps only."""
    ABANDONED = 2
    """Until it was clear that they could not beat a rival."""
    SETTLED = 3
    POLISHED = 4
    """By a whole descent, with its final check."""


@dataclass(eq=False)
class Candidate:
    sample: Sample
    """Under random noise, the `Judge` replaces its values with means."""
    ranks: Vector
    depth: Depth = Depth.GLANCED
    result: Result | None = None
    """Of the whole descent."""
    leeway: float = 0.0
    """What a rival could gain merely by using up the tolerance on the constraints."""
    repeats: list[Sample] = field(default_factory=list)

    @property
    def x(self) -> Vector:
        return self.sample.x
