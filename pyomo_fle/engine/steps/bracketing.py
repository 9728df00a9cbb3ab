"""How far is far along an axis: the one search for a move that changes the values mildly.

It brackets the length by growing factors, then bisects its logarithm. So it needs no unit to trust,
and finds one that is dozens of decades off in a few polls. Searches run side by side, so that
workers can share them.
"""

import math
from collections.abc import Callable, Generator, Mapping
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.numerics.matrices import EPSILON, Table
from pyomo_fle.engine.steps.context import Context

AIMED, MILD = 5.0, 30.0
"""In clear changes: what a poll aims at, and the most that is mild."""
# The factor between lengths grows by the first of these a poll, up to the second.
_HASTE, _LARGEST_FACTOR, _MOST_POLLS = 3.0, 1e3, 20
# Between lengths this close, a change from faint to harsh is a jump.
_JUMP = 1.2
# A variable that does nothing is moved by at most so many times its step or its size.
_FARTHEST = 1e3
# A start at 0 gives no hint of the size, which is then sought between these.
_SIZES = (1e-24, 1e12)
# A start below this may be what rounding has left of a 0.
_NEXT_TO_ZERO = 1e-9

Ray = tuple[int, int]
"""The index of a step, and 1 or -1 for the way along it."""


class Poll(NamedTuple):
    record: Record
    length: float
    """In multiples of its step."""
    change: float
    """In clear changes. NaN if the poll failed."""
    gains: bool = False


Judge = Callable[[int, Record, float], Poll]
"""Makes a poll of a step's index, the point reached and the length."""
_Search = Generator[float, Poll, Poll | None]


def mild_polls(
    context: Context, x: Vector, steps: Table, firsts: Mapping[Ray, float], judge: Judge
) -> dict[Ray, Poll]:
    """For each ray from `x`, a poll that changes the values mildly, or gains, if there is one."""
    rooms = dict(zip((1, -1), context.space.polytope.rooms(x, steps), strict=True))
    searches = {
        (index, way): _bracket(first, *_range(context, x, steps[index], rooms[way][index]))
        for (index, way), first in firsts.items()
        if rooms[way][index] > 0
    }
    asked, found = {ray: next(search) for ray, search in searches.items()}, dict[Ray, Poll]()
    while asked:
        points = [x + way * length * steps[index] for (index, way), length in asked.items()]
        records = context.draw(points)
        for (ray, length), record in zip(list(asked.items()), records, strict=True):
            try:
                asked[ray] = searches[ray].send(judge(ray[0], record, length))
            except StopIteration as end:
                del asked[ray]
                found |= {ray: end.value} if end.value else {}
    return found


def _range(context: Context, x: Vector, step: Vector, room: float) -> tuple[float, float]:
    """The least and the greatest multiple of a step that is worth a poll."""
    coordinates, step = context.space.coordinates, np.abs(step)
    moving = step > 0
    size = float((np.abs(x[moving]) / step[moving]).min())
    nearest, farthest = 100 * EPSILON * size, _FARTHEST * max(size, 1.0)
    if (np.abs(coordinates.user.start[coordinates.free][moving]) < _NEXT_TO_ZERO).all():
        farthest = max(farthest, _SIZES[1] / step.max())
    return nearest or _SIZES[0] / step.max(), min(farthest, room)


def _bracket(length: float, nearest: float, farthest: float) -> _Search:
    faint, harsh, tried = 0.0, math.inf, list[float]()
    for count in range(1, _MOST_POLLS + 1):
        poll = yield (length := min(length, farthest))
        if poll.gains:
            return (yield from _follow(poll, min(farthest, harsh)))
        if 1 <= poll.change <= MILD:
            break
        faint, harsh = (length, harsh) if poll.change < 1 else (faint, length)
        if faint >= farthest or harsh <= max(nearest, _JUMP * faint):
            return None
        tried.append(length)
        # A bend changes the values with the square of the length, so this seldom goes too far.
        likely = np.sqrt(max(poll.change / AIMED, AIMED / poll.change if poll.change else 0.0))
        factor = min(np.fmax(_HASTE**count, likely), _LARGEST_FACTOR)
        if faint and harsh < math.inf:
            length = math.sqrt(faint) * math.sqrt(harsh)
        else:
            length = faint * factor or harsh / factor
    # A mild rise that nothing foretold may be the far side of a dip.
    if tried and not any(_HASTE - 1 < length / each < _HASTE**2 for each in tried):
        yield length / _HASTE
    return poll


def _follow(poll: Poll, farthest: float) -> _Search:
    """Go on while that gains. The whole way is then about ten mild moves."""
    first = poll.length
    for _ in range(_MOST_POLLS):
        if poll.length >= farthest:
            break
        onward = yield min(_HASTE * poll.length, farthest)
        if not (onward.gains and onward.change > poll.change):
            break
        poll = onward
    return poll._replace(length=max(first, poll.length / 10))
