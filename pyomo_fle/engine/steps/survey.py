"""The Low-Eval step that measures the units: one poll along each direction, and a search for a
better length where the response is far too strong, too weak, or saturated."""

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Report
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.evidence.lines import ROUNDOFF
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.numerics.matrices import Indices, Mask, Table, convert, finite, stack
from pyomo_fle.engine.space.stencil import spread
from pyomo_fle.engine.space.units import narrowed_to_blend, stated_units, widened_to_count
from pyomo_fle.engine.steps.bracketing import AIMED, MILD, Poll, Ray, mild_polls
from pyomo_fle.engine.steps.context import Context

RADIUS = 0.2
"""The length of a poll, in units."""
# A response is out of line beyond this factor from the typical one, or from the value itself.
_UNEVEN = 300.0
# A start is a spike if a poll leaves less than this share of its value.
_SPIKE = 1e-9
# This share of a poll shows hidden detail if it responds this many times more than in proportion.
_CLOSE_UP, _UNEXPLAINED = 3e-3, 4.0
# A poll is saturated unless it takes about this share of its length to get as much of its response.
_PART = 0.1


class SurveyStep:
    """It reports `success` if the start was a spike, which it has left."""

    kind = StepKind.LOW
    name = "survey"

    def __init__(self, *, greedy: bool = False) -> None:
        """If `greedy`, each poll starts from the best one so far."""
        self._greedy = greedy

    def take(self, context: Context) -> Report:
        space, centre = context.space, context.iterate.centre
        directions, units = space.directions(centre), space.units
        inputs_moved = (space.shrunk(centre.x) & space.layout.feeds_a_box).any()
        if len(directions) and (inputs_moved or not space.is_measured):
            polls = _Polls(context, RADIUS * directions * units)
            polls.take(greedy=self._greedy)
            lowest = min(polls.records, key=lambda r: np.nan_to_num(r.objective, nan=np.inf))
            if 0 < abs(lowest.objective) < _SPIKE * centre.objective:
                context.archive.keep([lowest])
                context.iterate.start_over(lowest)
                return Report(True)
            movable = np.abs(directions) @ ~stated_units(space.problem) > 0
            units = space.rescaled(directions, polls.fitting_multiples(movable))
        if not space.layout.feeds_a_box.all():
            units = _fitted_to_algebra(context, units)
        space.set_units(np.where(stated_units(space.problem), space.units, units), centre.x)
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
    """A response is the size of the change of the objective and of each nonlinear constraint."""

    def __init__(self, context: Context, steps: Table) -> None:
        self._context, self._start, self._steps = context, context.iterate.centre, steps
        self._sizes = np.abs(self._start.values)
        self._floor = LUCK * context.noise.of_rows + ROUNDOFF * self._sizes
        self._responses = np.empty((len(steps), len(self._sizes)))
        self.records: list[Record] = [self._start] * len(steps)
        """The latest poll along each step."""
        self._base = self._start

    def take(self, *, greedy: bool) -> None:
        context, count, base = self._context, len(self._steps), self._start
        size = context.gateway.width if greedy else count
        for batch in np.split(np.arange(count), range(size, count, size)):
            base = self._poll(batch, base)
            self._base = self._base if greedy else base
            lower = (self.records[i] for i in batch if context.aim.meets(self.records[i]))
            base = min([base, *lower], key=lambda r: np.nan_to_num(r.objective, nan=np.inf))
        self._has_wandered = greedy

    def fitting_multiples(self, movable: Mask) -> Vector:
        """Of each poll. Those that fit are entered in the archive, as a model's first points."""
        overshoot = not (self._strengths() <= _UNEVEN).all()
        hidden = movable.any() and not overshoot and self._hide_detail(np.ones(len(movable)))
        if self._has_wandered and (hidden or overshoot):
            # Such polls may have led anywhere, such as onto a plateau.
            self.take(greedy=False)
        strengths, typical = self._strengths(), self._typical()
        weak, strong = movable & (strengths < 1 / _UNEVEN), movable & ~(strengths <= _UNEVEN)
        clear = np.where(weak[:, None], np.maximum(typical / MILD, self._floor), typical)
        firsts = {(i, way): MILD for i in np.flatnonzero(weak).tolist() for way in (1, -1)}
        firsts |= {(i, 1): 1 / MILD for i in np.flatnonzero(strong).tolist()}
        multiples = np.ones(len(movable))
        for index, poll in self._search(firsts, clear).items():
            multiples[index], self.records[index] = poll.length, poll.record
            self._responses[index] = np.abs(poll.record.values - self._base.values)
        if hidden or (overshoot and self._hide_detail(multiples)):
            clear = np.maximum(_PART / AIMED * self._responses, self._floor)
            firsts = {(i, 1): _PART * multiples[i] for i in np.flatnonzero(movable).tolist()}
            for index, poll in self._search(firsts, np.maximum(clear, typical / _UNEVEN)).items():
                if poll.length < _PART * multiples[index]:
                    multiples[index], self.records[index] = poll.length / _PART**0.5, poll.record
        self._context.archive.keep([self._start, self._base, *self.records])
        return multiples

    def _poll(self, batch: Indices, base: Record) -> Record:
        """Give the point that the polls started from. One that fails goes the other way."""
        context, polytope = self._context, self._context.space.polytope
        at_start = context.iterate.start is self._start
        inside, multiples = spread(polytope, base.x, self._steps[batch])
        if inside is not base.x and not (moved := context.archive.glance([inside])[0]).failed:
            base = moved
        self._steps[batch] *= multiples[:, None]
        for turn in (1.0, -1.0):
            self._steps[batch] *= turn
            records = context.draw(base.x + self._steps[batch], expect_gains=at_start)
            for index, record in zip(batch, records, strict=True):
                self.records[index] = record
                self._responses[index] = np.abs(record.values - base.values)
            behind = polytope.rooms(base.x, self._steps[batch])[1]
            batch = batch[np.isnan(self._responses[batch, 0]) & (behind >= 1)]
        return base

    def _typical(self) -> Vector:
        """Each row's median response. Its value has a say, and the objective's sets a limit."""
        votes = np.vstack([self._responses, self._sizes])
        heard = (np.log(row[row > floor]) for row, floor in zip(votes.T, self._floor, strict=True))
        typical = np.exp([np.median(row) if len(row) else np.inf for row in heard])
        # If all responses dwarf the value, the start is merely a good one, within reason.
        least = np.fmin(np.fmin.reduce(self._responses[:, 0]), self._sizes[0] / _SPIKE / _UNEVEN)
        typical[0] = min(typical[0], max(self._sizes[0], least) or np.inf)
        return np.asarray(typical)

    def _strengths(self) -> Vector:
        """Of each response beside the typical one, in the row where it is strongest."""
        heard = np.where(self._responses <= self._floor, 0.0, self._responses)
        return np.asarray((heard / self._typical()).max(axis=1))

    def _search(self, firsts: dict[Ray, float], clear: Table) -> dict[int, Poll]:
        """For each step, the shorter of the polls that change some row by a few times `clear`."""
        base = self._base

        def judge(index: int, record: Record, length: float) -> Poll:
            return Poll(record, length, (np.abs(record.values - base.values) / clear[index]).max())

        found = mild_polls(self._context, base.x, self._steps, firsts, judge)
        return {i: poll for (i, _), poll in sorted(found.items(), key=lambda e: -e[1].length)}

    def _hide_detail(self, multiples: Vector) -> bool:
        """Whether one short step along all polls at once changes more than they can explain."""
        context, sizes = self._context, finite(self._responses)
        # Polls that swamp the value would explain any change. Under noise they take a smaller
        # part, since no slope leads back to a feature that the first steps have left.
        parts = np.ones(len(sizes))
        if context.noise.present and self._sizes[0]:
            parts = np.fmin(self._sizes[0] / sizes[:, 0], 1.0)
        audible = np.nan_to_num(self._floor / (parts @ sizes), nan=np.inf).min()
        shares = (
            context.rng.uniform(0.5, 1.0, len(sizes)) * parts * np.clip(audible, _CLOSE_UP, _PART)
        )
        point = self._base.x + (shares * multiples) @ self._steps
        (near,) = context.archive.glance([context.space.polytope.project(point)])
        response = np.abs(near.values - self._base.values)
        return bool((response > _UNEXPLAINED * shares @ sizes + self._floor).any())
