"""The Low-Eval step that trusts no unit: each variable is moved alone, by whatever distance changes
the values clearly but mildly. That shows gains which steps of the wrong size have missed."""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Obstacle, Report
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.models.local import LocalModel
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.steps.bracketing import AIMED, MILD, Poll, mild_polls
from pyomo_fle.engine.steps.context import Context

# A change is clear if it counts as a gain would, and is this share of the value.
_CLEAR = 1e-4
# In units: where a mild change may be expected, and where it usually lies.
_PLAUSIBLE, _USUAL = (1e-8, 1.0), 0.1
# Exact values lead to the minimum even if it lies anywhere between these.
_HARMLESS = (1e-6, 100.0)
# The model starts afresh if a unit is off by these factors: with a gain to show for it, or without.
# It then corrects all that are off by the last.
_UNFIT, _ABSURD, _OFF = 100.0, 1e3, 20.0


class ScanStep:
    """It reports `success` for a gain, and the obstacle `UNITS` if it has corrected any."""

    kind = StepKind.LOW
    name = "scan"

    def __init__(
        self, context: Context, model: LocalModel, least_gain: float, *, thorough: bool, wary: bool
    ) -> None:
        """Unless `thorough`, it skips the variables whose units the model bears out.

        If `wary`, it corrects units only where it also finds a gain.
        """
        self._context, self._model, self._least_gain = context, model, least_gain
        self._thorough, self._wary, self._start = thorough, wary, context.iterate.estimate
        self._directions = context.space.directions(context.iterate.centre)
        self._steps = self._directions * context.space.units
        self._rates = matrices.convert(model.jacobian @ self._steps.T, dense=True)
        self._clear = self._clear_changes()
        self._gains: list[tuple[float, Record]] = []
        self._felt: dict[int, bool] = {}
        self.polls = 0

    @property
    def idle(self) -> list[str]:
        """The variables that no poll found to change the objective or a violation."""
        steps = [self._directions[index] for index, felt in self._felt.items() if not felt]
        names = self._context.space.problem.names
        return [names[each.argmax()] for each in np.abs(steps) if np.count_nonzero(each) == 1]

    def take(self, context: Context) -> Report:
        space, iterate = context.space, context.iterate
        units = space.rescaled(self._directions, self._corrections(self._measure()))
        corrected = (units != space.units).any()
        context.archive.keep(record for _, record in self._gains)
        if found := bool(self._gains):
            iterate.move(max(self._gains, key=lambda entry: entry[0])[1])
        if corrected and (found or not self._wary):
            space.set_units(units, iterate.centre.x)
            return Report(found, Obstacle.UNITS)
        return Report(found, radius=space.distance(iterate.centre.x - self._start.x))

    def _clear_changes(self) -> Vector:
        """Of the objective and of each constraint."""
        context, sizes = self._context, np.abs(self._start.values)
        least = max(
            self._least_gain, _CLEAR * max(sizes[0], _CLEAR * context.gain.variation.flatter)
        )
        share = min(least / sizes[0], 1 / MILD)
        # A constraint that is stated as a difference from its limit has no size of its own.
        for row, rates in enumerate(np.abs(self._rates[1:]), 1):
            sizes[row] = max(sizes[row], np.median(rates[rates > 0]) if (rates > 0).any() else 0)
        return np.append(least or math.inf, np.maximum(share * sizes[1:], context.noise.allowances))

    def _measure(self) -> Vector:
        """The multiple of each step that changes the values mildly. NaN if none does."""
        expected = self._expected_lengths()
        trusted = (_HARMLESS[0] < expected) & (expected < _HARMLESS[1]) & (not self._thorough)
        firsts = np.nan_to_num(expected, nan=_USUAL).clip(*_PLAUSIBLE)
        rays = {(i, way): firsts[i] for i in np.flatnonzero(~trusted).tolist() for way in (1, -1)}
        polls = mild_polls(self._context, self._start.x, self._steps, rays, self._judge)
        lengths = np.full(len(expected), math.nan)
        for (index, _), poll in polls.items():
            # A variable that stirs some row long before it tells on the merit needs no more room.
            stir = np.max(np.abs(poll.record.values - self._start.values) / self._clear)
            share = 1.0 if poll.gains else min(MILD / stir, 1.0)
            lengths[index] = np.fmax(lengths[index], max(poll.length * share, min(poll.length, 1)))
        return lengths

    def _expected_lengths(self) -> Vector:
        hessian, steps, aims = self._model.hessian, self._steps, AIMED * self._clear
        rates = np.abs(self._rates) / aims[:, None]
        slopes = rates[np.append(True, self._model.multipliers != 0)].max(axis=0)
        # Beyond the limits the Hessian is mostly that of the penalties.
        hessian = hessian if self._context.aim.meets(self._start) else None
        bends = 0 if hessian is None else np.abs(np.einsum("ij,ji->i", steps, hessian @ steps.T))
        return np.asarray(2 / (slopes + np.sqrt(slopes**2 + 2 * bends / aims[0])))

    def _judge(self, index: int, record: Record, length: float) -> Poll:
        context, start, limits = self._context, self._start, self._context.aim.limits
        excess, slack = (
            limits.violations(record) - limits.violations(start),
            context.noise.allowances,
        )
        # Violations that noise explains are no gain, and hardly a loss.
        prices = np.where(excess < -slack, context.aim.merit.weights, 0.0)
        prices = np.where(excess > 0, 2 * np.abs(self._model.multipliers), prices)
        changes = np.append(record.objective - start.objective, excess)
        gain = -float(np.append(1.0, prices) @ changes)
        if gains := bool(gain > self._least_gain and not (excess > slack).any()):
            self._gains.append((gain, record))
        felt = not (np.abs(changes) <= np.append(self._least_gain, slack)).all()
        self._felt[index] = self._felt.get(index, False) or (felt and not record.failed)
        self.polls += 1
        change = gain / self._clear[0] if gains else (np.abs(changes) / self._clear).max()
        return Poll(record, length, change, gains)

    def _corrections(self, lengths: Vector) -> Vector:
        """Factors for the units, if any is so far off that a fresh model is worth its cost."""
        clear, value = self._clear[0], abs(self._start.objective)
        # With a fitting unit, the length lies between that on a slope and that in a bowl.
        on_a_slope = clear / max(value, self._context.gain.variation.flatter, clear)
        in_a_bowl = min(math.sqrt(AIMED * clear / max(value, clear)), _USUAL)
        fitting = min(np.fmax.reduce(lengths, initial=on_a_slope), in_a_bowl)
        factors = np.where(lengths > 1, lengths / _USUAL, np.minimum(lengths / fitting, 1.0))
        misfits = np.nan_to_num(np.maximum(factors, 1 / factors))
        # Without noise, a unit that is too wide does harm only by hiding a gain.
        noisy = self._context.noise.present
        harmful = misfits if self._gains or noisy else factors
        worthwhile = (harmful > (_UNFIT if self._gains and noisy else _ABSURD)).any()
        return np.where(worthwhile & (misfits > _OFF), factors, 1.0)
