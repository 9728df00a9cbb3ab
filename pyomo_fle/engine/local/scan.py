"""The Low-Eval step that trusts no unit: each variable is moved alone, by whatever distance changes
the values clearly but mildly. That shows gains which steps of the wrong size have missed."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Obstacle, Report
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.models.terrain import Terrain
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import EPSILON, Table
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.ladders import climb_together

# A change is clear if noise does not explain it, and it is this share of the value.
_CLEAR, _LARGEST_CLEAR = 1e-4, 1e-2
# In clear changes: what a poll aims at, and the most that is mild.
_AIMED, _MILD = 5.0, 30.0
# The factor between a ladder's lengths grows by the first of these a rung, up to the second.
_HASTE, _LONGEST_RUNG, _MOST_RUNGS = 3.0, 1e3, 18
# Between lengths this close, a change from faint to harsh is a jump.
_JUMP = 1.2
# A variable that does nothing is moved by at most so many times its unit or its size.
_FARTHEST = 1e3
# A start at 0 gives no hint of the size, which is then sought between these.
_SIZES = (1e-18, 1e12)
# In units: where a mild change may be expected, and where it usually lies.
_PLAUSIBLE, _USUAL = (1e-8, 1.0), 0.1
# Exact values lead to the minimum even if it lies anywhere between these.
_HARMLESS = (1e-6, 100.0)
# The model starts afresh if a unit is off by these factors: with a gain to show for it, or without.
_UNFIT, _ABSURD = 100.0, 1e3
# It then corrects all that are off by this one.
_OFF = 20.0


class _Poll(NamedTuple):
    record: Record
    gain: float
    """In the merit, or 0 if it goes further beyond a limit."""
    change: float
    """Of the objective or of a violation, in clear changes. NaN if the poll failed."""
    stir: float
    """The same of any row, whether it is violated or not."""


_Ladder = Generator[float, _Poll, float]


class ScanStep:
    """It reports `success` for a gain, and the obstacle `UNITS` if it has corrected any."""

    kind = StepKind.LOW
    name = "scan"

    def __init__(
        self, context: Context, terrain: Terrain, least_gain: float, *, thorough: bool, wary: bool
    ) -> None:
        """Unless `thorough`, it skips the variables whose units the terrain bears out.

        If `wary`, it corrects units only where it also finds a gain.
        """
        self._context, self._terrain, self._least_gain = context, terrain, least_gain
        self._thorough, self._wary, self._start = thorough, wary, context.iterate.estimate
        self._directions = context.space.directions(context.iterate.centre)
        self._steps = self._directions * context.space.units
        self._rates = matrices.convert(terrain.jacobian @ self._steps.T, dense=True)
        self._clear = self._clear_changes()
        self._gains: list[_Poll] = []
        self.polls = 0

    def take(self, context: Context) -> Report:
        space, iterate = context.space, context.iterate
        lengths = self._measure()
        units = space.rescaled(self._directions, self._corrections(lengths))
        corrected = (units != space.units).any()
        context.archive.keep(poll.record for poll in self._gains)
        if found := bool(self._gains):
            iterate.move(max(self._gains, key=lambda poll: poll.gain).record)
        if corrected and (found or not self._wary):
            space.set_units(units, iterate.centre.x)
            return Report(found, Obstacle.UNITS)
        return Report(found, radius=space.distance(iterate.centre.x - self._start.x))

    def _clear_changes(self) -> Vector:
        """Of the objective and of each constraint."""
        context, sizes = self._context, np.abs(self._start.values)
        least = max(self._least_gain, _CLEAR * max(sizes[0], _CLEAR * context.iterate.relief))
        if context.noise.present:
            # The gain that counts grows with the relief, and so with a unit that is too wide.
            least = min(least, max(LUCK * context.noise.of_rows[0], _LARGEST_CLEAR * sizes[0]))
        share = min(least / sizes[0], 1 / _MILD)
        # A constraint that is stated as a difference from its limit has no size of its own.
        for row, rates in enumerate(np.abs(self._rates[1:]), 1):
            sizes[row] = max(sizes[row], np.median(rates[rates > 0]) if (rates > 0).any() else 0)
        floors = LUCK * context.noise.of_rows[1:] + context.space.ranking.tolerances
        return np.append(least or math.inf, np.maximum(share * sizes[1:], floors))

    def _measure(self) -> Vector:
        """The multiple of each step that changes the values mildly. NaN if none does."""
        expected = self._expected_lengths()
        trusted = (_HARMLESS[0] < expected) & (expected < _HARMLESS[1]) & (not self._thorough)
        firsts = np.nan_to_num(expected, nan=_USUAL).clip(*_PLAUSIBLE)
        rooms = self._context.space.polytope.rooms(self._start.x, self._steps)
        ladders = {
            (index, way): self._ladder(firsts[index], *self._range(index, room[index]))
            for index in np.flatnonzero(~trusted).tolist()
            for way, room in zip((1, -1), rooms, strict=True)
            if room[index] > 0
        }
        lengths = np.full(len(expected), math.nan)
        for (index, _), length in climb_together(ladders, self._respond).items():
            lengths[index] = np.fmax(lengths[index], length)
        return lengths

    def _expected_lengths(self) -> Vector:
        hessian, steps, aims = self._terrain.hessian, self._steps, _AIMED * self._clear
        rates = np.abs(self._rates) / aims[:, None]
        slopes = rates[np.append(True, self._terrain.multipliers != 0)].max(axis=0)
        # Beyond the limits the Hessian is mostly that of the penalties.
        hessian = hessian if self._context.aim.meets(self._start) else None
        bends = 0 if hessian is None else np.abs(np.einsum("ij,ji->i", steps, hessian @ steps.T))
        return np.asarray(2 / (slopes + np.sqrt(slopes**2 + 2 * bends / aims[0])))

    def _range(self, index: int, room: float) -> tuple[float, float]:
        """The least and the greatest multiple of a step that is worth a poll."""
        coordinates, step = self._context.space.coordinates, np.abs(self._steps[index])
        moving = step > 0
        size = float((np.abs(self._start.x[moving]) / step[moving]).min())
        nearest, farthest = 100 * EPSILON * size, _FARTHEST * max(size, 1.0)
        if not coordinates.user.start[coordinates.free][moving].any():
            farthest = max(farthest, _SIZES[1] / step.max())
        return nearest or _SIZES[0] / step.max(), min(farthest, room)

    def _ladder(self, length: float, nearest: float, farthest: float) -> _Ladder:
        faint, harsh, tried = 0.0, math.inf, list[float]()
        for rung in range(1, _MOST_RUNGS + 1):
            poll = yield (length := min(length, farthest))
            if poll.gain > self._least_gain:
                return (yield from self._follow(poll, length, min(farthest, harsh)))
            if 1 <= poll.change <= _MILD:
                break
            faint, harsh = (length, harsh) if poll.change < 1 else (faint, length)
            if faint >= farthest or harsh <= max(nearest, _JUMP * faint):
                return math.nan
            tried.append(length)
            factor = min(np.fmax(_HASTE**rung, np.sqrt(poll.change / _AIMED)), _LONGEST_RUNG)
            if faint and harsh < math.inf:
                length = math.sqrt(faint) * math.sqrt(harsh)
            else:
                length = faint * factor or harsh / factor
        # A mild rise that nothing foretold may be the far side of a dip.
        if tried and not any(_HASTE - 1 < length / each < _HASTE**2 for each in tried):
            yield length / _HASTE
        # A variable that stirs some row long before it tells on the merit has no need of more room.
        return max(length * min(_MILD / poll.stir, 1.0), min(length, 1.0))

    def _follow(self, poll: _Poll, length: float, farthest: float) -> _Ladder:
        """Go on while that gains. The whole way is then about one unit."""
        first = length
        for _ in range(_MOST_RUNGS):
            if length >= farthest:
                break
            onward = yield (further := min(_HASTE * length, farthest))
            if not onward.gain > poll.gain:
                break
            poll, length = onward, further
        return max(first, _USUAL * length)

    def _respond(self, asked: dict[tuple[int, int], float]) -> list[_Poll]:
        context = self._context
        steps: Table = np.array([way * each * self._steps[i] for (i, way), each in asked.items()])
        records = context.archive.glance(self._start.x + steps, resample=context.noise.random)
        polls = [self._judge(record) for record in records]
        self.polls += len(polls)
        self._gains += [poll for poll in polls if poll.gain > self._least_gain]
        return polls

    def _judge(self, record: Record) -> _Poll:
        context, start, limits = self._context, self._start, self._context.aim.limits
        excess = limits.violations(record) - limits.violations(start)
        slack = context.space.ranking.tolerances + LUCK * context.noise.of_rows[1:]
        # Violations that noise explains are no gain, and hardly a loss.
        prices = np.where(excess < -slack, context.aim.merit.weights, 0.0)
        prices = np.where(excess > 0, 2 * np.abs(self._terrain.multipliers), prices)
        gain = start.objective - record.objective - float(prices @ excess)
        changes = np.abs(np.append(record.objective - start.objective, excess)) / self._clear
        stir = np.max(np.abs(record.values - start.values) / self._clear)
        return _Poll(record, 0.0 if (excess > slack).any() else gain, changes.max(), stir)

    def _corrections(self, lengths: Vector) -> Vector:
        """Factors for the units, if any is so far off that a fresh model is worth its cost."""
        clear, value = self._clear[0], abs(self._start.objective)
        # With a fitting unit, the length lies between that on a slope and that in a bowl.
        on_a_slope = clear / max(value, self._context.iterate.relief, clear)
        in_a_bowl = min(math.sqrt(_AIMED * clear / max(value, clear)), _USUAL)
        fitting = min(np.fmax.reduce(lengths, initial=on_a_slope), in_a_bowl)
        factors = np.where(lengths > 1, lengths / _USUAL, np.minimum(lengths / fitting, 1.0))
        misfits = np.nan_to_num(np.maximum(factors, 1 / factors))
        # Without noise, a unit that is too wide does harm only by hiding a gain.
        noisy = self._context.noise.of_rows.any()
        harmful = misfits if self._gains or noisy else factors
        worthwhile = (harmful > (_UNFIT if self._gains and noisy else _ABSURD)).any()
        return np.where(worthwhile & (misfits > _OFF), factors, 1.0)
