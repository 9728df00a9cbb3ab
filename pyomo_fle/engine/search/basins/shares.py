"""Dividing the evaluations among the kinds of start, by the ground and by their record."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pyomo_fle.engine.search.basins import cloud, starts
from pyomo_fle.engine.search.basins.axes import Axes
from pyomo_fle.engine.search.basins.cube import Cube, Start

Proposer = Callable[[Cube], Start | None]
"""None means that nothing it saw is worth a descent."""

# A kind that has just found the best point gets this many times its usual share.
_REWARD = 5.0
# In multiples of n + 1 evaluations: over how many of its own that reward fades, and what a turn is
# taken to cost until it is over.
_MEMORY, _DEPOSIT = 30.0, 5.0


@dataclass(eq=False)
class Kind:
    propose: Proposer
    share: float
    has_memory: bool = False
    """Then only one lane can use it at a time."""
    proposing: bool = False
    running: int = 0
    used: float = 0.0
    """Its evaluations, divided by its share at the time."""
    record: float = 0.0


class Shares:
    def __init__(self, size: int, finish: Proposer, *, rugged: bool) -> None:
        """`finish` takes up the descents that were given up."""
        self._kinds = [
            Kind(starts.anywhere, 0.5 if rugged else 3.0),
            Kind(Axes(), 1.0 if rugged else 0.5, has_memory=True),
            Kind(starts.near_the_best, 0.5),
            Kind(finish, 0.3 if rugged else 1.0),
        ]
        if size <= cloud.MOST_VARIABLES:
            self._kinds.append(Kind(cloud.Cloud(size), 3.0 if rugged else 1.0, has_memory=True))

    def take_turn(self, cube: Cube) -> tuple[Kind, Start | None]:
        """Ask the kind that has had least for a start. The turn lasts until it is charged."""
        kind = min(
            (each for each in self._kinds if not (each.has_memory and each.proposing)),
            key=lambda each: each.used + (1 + each.running) * _DEPOSIT / each.share,
        )
        kind.proposing, kind.running = True, kind.running + 1
        start = kind.propose(cube)
        kind.proposing = False
        return kind, start

    def charge(self, kind: Kind, rounds: float, *, won: bool) -> None:
        kind.record = 1.0 if won else kind.record * math.exp(-rounds / _MEMORY)
        kind.used += max(rounds, 1.0) / kind.share / (1 + (_REWARD - 1) * kind.record)
        kind.running -= 1
