"""Limits on the relief, which sets the least gain that counts.

A huge value on the way, or a unit that is far too wide, must not excuse a gain that matters here.
"""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.local.polls import Bracket
from pyomo_fle.engine.steps.context import Context

# The latest so many records, in multiples of n + 1, lie around the iterate.
_ROUNDS = 3
# A gain of this share of the value, so many units away, shows that the value is not as good as 0.
_NOTABLE, _ELSEWHERE = 1e-3, 1e-3


def limit_by_records(context: Context) -> None:
    """For noisy values. Exact ones may all lie on the level floor of a valley."""
    space, here = context.space, context.iterate.centre
    bends = [
        abs(record.objective - here.objective) / np.square(space.distance(record.x - here.x))
        for record in context.archive.records[-_ROUNDS * (space.dimension + 1) :]
    ]
    if bends := [bend for bend in bends if bend > 0]:
        context.iterate.limit_relief(np.quantile(bends, 0.5, method="higher"), 1.0)


def limit_by_brackets(context: Context, brackets: list[Bracket], units: Vector) -> None:
    """It goes by the flatter variables, whose units are least likely to be too wide."""
    if steps := [each.step / units for each in brackets if each.bend > 0]:
        bends = np.array([each.bend for each in brackets if each.bend > 0])
        squares = np.array(steps) ** 2
        along_axes = (bends / squares.sum(axis=1) ** 2) @ squares
        moving = (squares / squares.sum(axis=1)[:, None]).sum(axis=0) > 1 / 2
        if moving.any():
            context.iterate.limit_relief(np.quantile(along_axes[moving], 0.25, method="lower"), 1.0)


def limit_by_gain(context: Context, gain: float, x: Vector) -> None:
    """By the gain of a better point at `x`."""
    iterate, distance = context.iterate, context.space.distance(x - context.iterate.centre.x)
    if gain > _NOTABLE * abs(iterate.estimate.objective) and distance > _ELSEWHERE:
        iterate.limit_relief(gain, distance)


def limit_by_gain_near_zero(context: Context) -> bool:
    """The same under noise, for a move that is short in units, but long beside the variable."""
    here, best = context.iterate.estimate, context.archive.best
    if best is None or not context.noise.present:
        return False
    gain = here.objective - best.objective
    least = max(_NOTABLE * abs(here.objective), 2 * LUCK * context.noise.of_rows[0])
    moved = (np.abs(best.x - here.x) > _ELSEWHERE * np.abs(here.x)).any()
    if belied := bool(moved and least < gain <= context.significant_gain):
        context.iterate.limit_relief(gain, 1.0)
    return belied
