"""The Low-Eval step that measures the units: a poll along each direction, repeated at other lengths
where the model responds far too strongly, too weakly, or no more than to a much shorter one."""

from collections.abc import Callable, Generator

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Report
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.evidence.lines import ROUNDOFF
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.numerics.matrices import Indices, Table, convert, finite, stack
from pyomo_fle.engine.space.stencil import spread
from pyomo_fle.engine.space.units import narrowed_to_blend, stated_units, widened_to_count
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.ladders import climb_together

RADIUS = 0.2
"""The length of a poll, in units."""
_RUNG, _MOST_RUNGS = 10.0, 25
# A response is out of line beyond this factor from the typical one,
_UNEVEN = 300.0
# or beyond these shares of the value itself.
_SLIGHT, _EXCESSIVE = 1e-4, 100.0
# A start is a spike if a poll leaves less than this share of its value.
_SPIKE = 1e-9
# One rung down, a straight response falls to a tenth. It is saturated or curved beyond these.
_SATURATED, _CURVED = 0.5, 0.03
# On a plateau, a far shorter poll keeps this share of the response.
_LEVEL = 0.9
# This share of a poll shows hidden detail if it responds this many times more than in proportion.
_CLOSE_UP, _UNEXPLAINED = 3e-3, 4.0
# A poll swamps the start if it adds this many times its value.
_SWAMPED = 3.0
# A trend shows if a poll this many times longer gains that many times as much.
_FURTHER, _STILL_GAINING = 2.0, 1.1
# Where nothing responds, a poll grows this many times at most, unless it stays below 1. It grows
# further from 0, where the unit is only a guess.
_BLIND_GROWTH, _GROWTH_FROM_ZERO = 1e3, 1e8

Ladder = Generator[float, Vector, float]
"""Asks for the response to multiples of one poll, and returns the multiple to keep."""


class SurveyStep:
    kind = StepKind.LOW
    name = "survey"

    def __init__(self, *, greedy: bool = False) -> None:
        """If `greedy`, each poll starts from the best one so far."""
        self._greedy = greedy

    def take(self, context: Context) -> Report:
        space, centre = context.space, context.iterate.centre
        directions, units = space.directions(centre), space.units
        if len(directions):
            steps = RADIUS * directions * units
            movable = np.abs(directions) @ ~stated_units(space.problem) > 0
            polls = _Polls(context, steps, greedy=self._greedy)
            if (escape := polls.escape()) is not None:
                context.archive.keep([escape])
                context.iterate.start_over(escape)
                space.set_units(units, escape.x)
                return Report(True)
            hidden = movable.any() and not polls.overshoot and polls.hide_detail()
            if self._greedy and (hidden or polls.overshoot):
                # Such polls may have led anywhere, such as onto a plateau.
                polls = _Polls(context, steps, greedy=False)
            polls.climb(polls.even_out, movable)
            if hidden or (polls.overshoot and polls.hide_detail()):
                polls.climb(polls.resolve, movable)
            context.archive.keep(polls.records)
            units = space.rescaled(directions, polls.factors)
        if not space.layout.feeds_a_box.all():
            units = _fitted_to_algebra(context, units)
        space.set_units(units, centre.x)
        context.noise.reconsider(centre)
        return Report(False)


def _fitted_to_algebra(context: Context, units: Vector) -> Vector:
    """The variables that feed no box need no polls: their slopes are known."""
    space, centre = context.space, context.iterate.centre
    slopes = space.layout.algebra.jacobian(centre.columns)[: len(centre.values)][:, : len(units)]
    slopes.data, free = finite(slopes.data), ~space.layout.feeds_a_box
    if (shrunk := free & space.shrunk(centre.x)).any():
        rows = stack([slopes, convert(space.polytope.rows.matrix, dense=False)])
        units = narrowed_to_blend(units, rows, shrunk, centre.x)
    return widened_to_count(units, slopes, free & (np.abs(centre.x) < units))


class _Polls:
    """A response is the change of the objective and of each nonlinear constraint."""

    def __init__(self, context: Context, steps: Table, *, greedy: bool) -> None:
        self._context, self._start, count = context, context.iterate.centre, len(steps)
        self._bases, self._steps = [self._start] * count, steps.copy()
        self._rooms, self.factors = np.empty((2, count)), np.ones(count)
        self._responses = np.empty((count, len(self._start.values)))
        self._polled: list[tuple[int, float, Record]] = []
        base, size = self._start, context.gateway.width if greedy else count
        for batch in np.split(np.arange(count), range(size, count, size)):
            self._poll_first(batch, base)
            lower = (
                r
                for _, _, r in self._polled[-2 * size :]
                if context.aim.meets(r) and r.objective < base.objective
            )
            base = min(lower, key=lambda record: record.objective, default=base)
        self._sizes = np.abs(self._start.values)
        self._floor = LUCK * context.noise.of_rows + ROUNDOFF * self._sizes
        votes = np.abs(np.vstack([self._responses, np.eye(1, len(self._sizes)) * self._sizes]))
        self._typical = np.array(
            [_median(row[row > floor]) for row, floor in zip(votes.T, self._floor, strict=True)]
        )
        self.overshoot = any(np.isnan(each[0]) or self._is_strong(each) for each in self._responses)

    @property
    def records(self) -> list[Record]:
        """The polls that were not too long to tell a model anything."""
        short = [r for index, multiple, r in self._polled if abs(multiple) <= self.factors[index]]
        return [*self._bases, *short]

    def escape(self) -> Record | None:
        """A poll beside which the start is a spike, whose own scale would say nothing."""
        lowest = min(
            (r for _, _, r in self._polled if not r.failed),
            key=lambda r: r.objective,
            default=self._start,
        )
        return lowest if 0 < abs(lowest.objective) < _SPIKE * self._start.objective else None

    def _poll_first(self, batch: Indices, base: Record) -> None:
        polytope = self._context.space.polytope
        inside, multiples = spread(polytope, base.x, self._steps[batch])
        if inside is not base.x and not (moved := self._context.archive.glance([inside])[0]).failed:
            base = moved
        for index in batch:
            self._bases[index] = base
        self._steps[batch] *= multiples[:, None]
        self._rooms[:, batch] = polytope.rooms(base.x, self._steps[batch])
        self._responses[batch] = self._respond(dict.fromkeys(batch.tolist(), 1.0))
        failed = batch[np.isnan(self._responses[batch, 0]) & (self._rooms[1, batch] >= 1)]
        self._steps[failed], self._rooms[:, failed] = (
            -self._steps[failed],
            self._rooms[::-1, failed],
        )
        self._responses[failed] = self._respond(dict.fromkeys(failed.tolist(), 1.0))

    def climb(self, ladder_for: Callable[[int], Ladder], movable: np.ndarray) -> None:
        """Run a ladder for each direction, with their polls in common batches."""
        ladders = {int(index): ladder_for(int(index)) for index in np.flatnonzero(movable)}
        for index, factor in climb_together(ladders, self._respond).items():
            self.factors[index] = factor

    def even_out(self, index: int) -> Ladder:
        response = self._responses[index]
        if np.isnan(response[0]) or self._is_strong(response):
            return (yield from self._narrow(index, 1.0, response))
        return (yield from self._widen(index))

    def hide_detail(self) -> bool:
        """Whether one short step along all polls at once changes more than they can explain."""
        sizes = np.abs(finite(self._responses))
        # Polls that swamp the value would explain any change. Under noise they take a smaller
        # part, since no slope leads back to a feature that the first steps have left.
        parts = np.ones(len(sizes))
        if self._context.noise.present and self._sizes[0]:
            parts = np.fmin(self._sizes[0] / sizes[:, 0], 1.0)
        shares = (
            self._context.rng.uniform(0.5, 1.0, len(sizes)) * parts * self._closest(parts @ sizes)
        )
        shares *= np.minimum(self._rooms[0] / self.factors, 1.0)
        point = self._start.x + (shares * self.factors) @ self._steps
        (near,) = self._context.archive.glance([self._context.space.polytope.project(point)])
        response = near.values - self._start.values
        return bool((np.abs(response) > _UNEXPLAINED * shares @ sizes + self._floor).any())

    def resolve(self, index: int) -> Ladder:
        """Shorten a poll that has stepped over a narrow feature."""
        factor, response = float(self.factors[index]), self._responses[index]
        for _ in range(_MOST_RUNGS):
            share = self._closest(response)
            close = yield factor * share
            hides = self._ratio(close, response) > _UNEXPLAINED * share
            if not hides and response[0] > _SWAMPED * self._sizes[0]:
                # From the very top of a peak, the close look shows no slope.
                hides = self._ratio((yield factor / _RUNG), response) > _SATURATED
            if not hides or (factor == self.factors[index] and (yield from self._has_trend(index))):
                return factor
            if self._ratio(close, response) > _LEVEL:
                # A plateau may span dozens of decades.
                factor, response = factor * share, close
                continue
            nearer = yield factor / _RUNG
            if not (np.abs(nearer) > self._floor).any():
                return factor
            factor, response = factor / _RUNG, nearer
        # What shows at every length is a jump, which has no width.
        return float(self.factors[index])

    def _has_trend(self, index: int) -> Generator[float, Vector, bool]:
        """Whether long polls gain ever more. Then the detail is a ripple, and not the point."""
        factor, response = float(self.factors[index]), self._responses[index]
        if not response[0] < 0 and self._rooms[1, index] >= factor:
            factor = -factor
            response = yield factor
        if not (response[0] < 0 and self._rooms[int(factor < 0), index] >= _FURTHER * abs(factor)):
            return False
        further = yield _FURTHER * factor
        return bool(further[0] < _STILL_GAINING * response[0])

    def _closest(self, response: Vector) -> float:
        """The share of a poll that is still likely to be heard above the noise."""
        audible = np.nan_to_num(self._floor / np.abs(response), nan=np.inf).min()
        return float(np.clip(audible, _CLOSE_UP, 1 / _RUNG))

    def _narrow(self, index: int, factor: float, response: Vector) -> Ladder:
        for _ in range(_MOST_RUNGS):
            nearer = yield factor / _RUNG
            straight = _CURVED < self._ratio(nearer, response) < _SATURATED
            if straight and self._strength(response) <= _UNEVEN:
                break
            factor, response = factor / _RUNG, nearer
            if not (np.isnan(response[0]) or self._is_strong(response)):
                break
        if np.isnan(response[0]):
            return 1.0
        self._responses[index] = response
        return factor

    def _widen(self, index: int) -> Ladder:
        """Polls go to and fro, since a weak response may be the tail of a steep one."""
        factor, tried, response, way = 1.0, 1.0, self._responses[index], 0
        step = self._steps[index]
        most = _BLIND_GROWTH if self._start.x[step != 0].any() else _GROWTH_FROM_ZERO
        blind_limit = max(most, RADIUS / np.abs(step).max())
        for _ in range(_MOST_RUNGS):
            audible, faint = (np.abs(response) > self._floor).any(), self._is_faint(response)
            if not (faint or (np.abs(response) < _SLIGHT * self._sizes).all()):
                break
            if audible or tried < _RUNG**2:
                tried *= _RUNG
            elif tried < blind_limit:
                # Beyond that growth the unit was all but 0, and there may be far to go.
                tried = min(tried * (_RUNG**2 if tried < most else tried), blind_limit)
            else:
                break
            way = 1 - way if self._rooms[1 - way, index] >= tried else way
            if self._rooms[way, index] < tried:
                if self._rooms[way, index] * RADIUS < _RUNG * factor or audible:
                    break
                tried = blind_limit = self._rooms[way, index] * RADIUS
            wider = yield tried * (1 - 2 * way)
            growth = self._ratio(wider, response) if audible else np.inf
            curved = growth > 1 / _CURVED
            if not growth > 1 / _SATURATED or np.isnan(wider[0]) or (curved and not faint):
                break
            if self._is_strong(wider):
                return factor if audible else (yield from self._narrow(index, tried, wider))
            if (np.abs(wider) > self._floor).any():
                factor, response = tried, wider
                self._responses[index] = response
        return factor

    def _respond(self, multiples: dict[int, float]) -> Table:
        """To a multiple of each of some polls."""
        bases = [self._bases[index] for index in multiples]
        points = (
            self._bases[index].x + each * self._steps[index] for index, each in multiples.items()
        )
        records = self._context.archive.glance(points)
        self._polled += zip(multiples, multiples.values(), records, strict=True)
        table = np.array([r.values - base.values for r, base in zip(records, bases, strict=True)])
        return table.reshape(len(multiples), len(self._start.values))

    def _ratio(self, response: Vector, other: Vector) -> float:
        """In the row that responds most, for its kind."""
        sizes = np.abs([response, other])
        row = np.nan_to_num(
            sizes.max(axis=0) * (sizes.max(axis=0) > self._floor) / self._typical
        ).argmax()
        return float(sizes[0, row] * (sizes[0, row] > self._floor[row]) / sizes[1, row])

    def _strength(self, response: Vector) -> float:
        return _median((np.abs(response) / self._typical)[np.abs(response) > self._floor], 0.0)

    def _is_strong(self, response: Vector) -> bool:
        # If all responses dwarf the value, the start is merely a good one, within reason.
        least = np.fmin.reduce(np.abs(self._responses[:, 0]))
        excessive = abs(response[0]) > _EXCESSIVE * self._sizes[0] > least
        excessive |= abs(response[0]) > self._sizes[0] / _SPIKE > 0
        return bool(excessive or self._strength(response) > _UNEVEN)

    def _is_faint(self, response: Vector) -> bool:
        return bool((np.abs(response) <= np.maximum(self._typical / _UNEVEN, self._floor)).all())


def _median(values: Vector, default: float = np.inf) -> float:
    """Of positive values, by their logarithms."""
    return float(np.exp(np.median(np.log(values)))) if len(values) else default
