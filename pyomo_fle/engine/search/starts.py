"""The kinds of start, and how the evaluations are divided among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_fle.engine.search.sampler import Sampler, Start

Proposer = Callable[[Sampler], Start | None]
"""None means that nothing it saw is worth a descent."""

# As shares of the cube's side: the first step from a random point, and the range of hops.
_FIRST_STEP, _HOPS = 0.1, (0.01, 0.3)
# The line that tests for ruggedness has two batches of so many points, this far apart.
_BATCH, _SPACING = 4, 0.04
# A kind that has just found the best point gets this many times its usual share.
_REWARD = 5.0
# In multiples of n + 1 evaluations: over how many of its own that reward fades, and what a turn is
# taken to cost until it is over.
_MEMORY, _DEPOSIT = 30.0, 5.0


def anywhere(sampler: Sampler) -> Start:
    """Multistart, from the best of as many random points as one gradient costs."""
    spots = sampler.look(sampler.rng.random((sampler.size + 1, sampler.size)))
    return Start(min(spots, key=lambda spot: spot.height).candidate, _FIRST_STEP)


def hop(sampler: Sampler) -> Start:
    """Basin hopping: a move of random length from the best point, in one variable or in all."""
    rng, size = sampler.rng, sampler.size
    length = float(np.exp(rng.uniform(*np.log(_HOPS))))
    moving = np.full(size, rng.random() < 1 / 2)
    moving[rng.integers(size)] = True
    (spot,) = sampler.look(sampler.best.place + length * moving * rng.standard_normal((1, size)))
    return Start(spot.candidate, length / 3)


def escape(sampler: Sampler) -> Start:
    """From an infeasible dead end: a random point, between near the user's start and anywhere."""
    cube, rng = sampler.cube, sampler.rng
    radii = np.minimum(_FIRST_STEP * cube.reach / cube.widths, _FIRST_STEP) ** rng.random()
    centre = cube.place(cube.centre)
    least, most = np.maximum(centre - radii, 0.0), np.minimum(centre + radii, 1.0)
    (spot,) = sampler.look(rng.uniform(least, most)[None])
    return Start(spot.candidate, _FIRST_STEP * radii, patient=True)


def is_rugged(sampler: Sampler, blur: float) -> bool:
    """Whether a line from the best point bends to and fro. A convex first half settles it."""
    best, step = sampler.best, sampler.rng.standard_normal(sampler.size)
    step *= _SPACING / np.linalg.norm(step)
    step[np.abs(best.place + 2 * _BATCH * step - 1 / 2) > 1 / 2] *= -1
    heights = [best.height]
    for _ in range(2):
        line = best.place + np.outer(len(heights) + np.arange(_BATCH), step)
        heights += [spot.height for spot in sampler.look(line)]
        bends = np.diff(heights, 2)
        bends = bends[np.isfinite(bends) & (np.abs(bends) > 2 * blur)]
        if not (bends < 0).any():
            return False
    # One hill between two valleys turns the curvature twice.
    return int(np.count_nonzero(np.diff(np.sign(bends)))) > 2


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

    def charge(self, rounds: float, *, won: bool) -> None:
        """End a turn."""
        self.record = 1.0 if won else self.record * math.exp(-rounds / _MEMORY)
        self.used += max(rounds, 1.0) / self.share / (1 + (_REWARD - 1) * self.record)
        self.running -= 1


def take_turn(kinds: list[Kind], sampler: Sampler) -> tuple[Kind, Start | None]:
    """Ask the kind that has had least for a start. The turn lasts until it is charged."""
    kind = min(
        (each for each in kinds if not (each.has_memory and each.proposing)),
        key=lambda each: each.used + (1 + each.running) * _DEPOSIT / each.share,
    )
    kind.proposing, kind.running = True, kind.running + 1
    start = kind.propose(sampler)
    kind.proposing = False
    return kind, start
