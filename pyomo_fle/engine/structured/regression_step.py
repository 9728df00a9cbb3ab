"""The Full-Eval step for noisy or rough outputs: survey, fit by regression, judge on estimates."""

import math
from collections import deque

import numpy as np

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.structured import matrices
from pyomo_fle.engine.structured.boxes import WITHIN_NOISE, Deviations, Point, Record
from pyomo_fle.engine.structured.matrices import Table
from pyomo_fle.engine.structured.noise import Noise
from pyomo_fle.engine.structured.subproblem import Proposal, Subproblem
from pyomo_fle.engine.structured.survey import (
    NARROWEST_SPACING,
    SPACING_FACTOR,
    WIDEST_SPACING,
    drowned_variables,
    longest_spacing,
    squared_shape,
    survey,
)
from pyomo_fle.engine.structured.workspace import GOOD_RATIO, POOR_RATIO, Workspace

# In deviations of the noise.
_CLEAR_GAIN = 10.0
_LOST_GAIN = 0.07
_LUCK = 4.0
# Inequalities are kept this many standard errors inside their limits.
_SAFE_SIDE = 2.0
_CORRECTIONS = 6
_QUIET_STEPS = 8
_PATIENCE = 18
_SPACING_GROWTH = 3.0
# While gains are as small as the noise, the radius follows the steps within these factors,
_DRIFT = (0.7, 1.3)
# and stays above this share of the spacing.
_LEAST_RADIUS = 0.3
_WIDEST_IN_LOUD_NOISE, _WORTH_WIDENING = 2.0, 1.5
# How many times a unit may grow, between two bounds and otherwise.
_UNIT_GROWTH = (1024.0, 16.0)


class RegressionStep:
    kind = StepKind.FULL
    name = "fit"

    def __init__(self, work: Workspace, noise: Noise, tolerance: float) -> None:
        self._work, self._noise, self._tolerance = work, noise, tolerance
        self.estimate: Sample | None = None
        """The centre, with estimated values in place of the noisy ones."""
        self.lenient = False
        """Aim only within the estimates' error of the limits, since nothing met them exactly."""
        widths = work.search.problem.upper - work.search.problem.lower
        self._widest_units = np.minimum(
            widths, work.units * np.where(np.isfinite(widths), *_UNIT_GROWTH)
        )
        self.objective_noise = 0.0
        self.constraint_noise = self.constraint_errors = np.zeros(len(work.limits.lower))
        """The deviation of one evaluation, and the standard error of the estimate."""
        self.restart(WIDEST_SPACING, WIDEST_SPACING)

    def restart(self, spacing: float, widest: float) -> None:
        self._spacing, self._widest = spacing, widest
        self._shape: Table | None = None
        self._forget()

    def _forget(self) -> None:
        self.exhausted = False
        """Progress is lost in the noise."""
        self._needs_survey, self._corrections = True, 0
        self._promises: deque[float] = deque(maxlen=_QUIET_STEPS)
        self._past: deque[Point] = deque(maxlen=_PATIENCE)

    def start_from_measurement(self) -> None:
        spacing = SPACING_FACTOR / math.sqrt(self._noise.signal_ratio)
        self.restart(float(np.clip(spacing, NARROWEST_SPACING, WIDEST_SPACING / 3)), WIDEST_SPACING)

    def take(self, search: Search) -> bool:
        work, surveyed = self._work, self._needs_survey
        if surveyed:
            self._noise.follow()
            survey(work, self._shape, self._spacing)
            self._spacing = min(_SPACING_GROWTH * self._spacing, self._widest)
        work.noise = self._noise.current()
        subproblem = work.subproblem()
        misfits = work.surrogate.per_output("deviations")
        deviations = work.noise if self._noise.measured.any() else Deviations(misfits, misfits)
        proposal = work.propose(subproblem)
        merit_noise = self._assess(subproblem, proposal, deviations)
        rescaled = (
            surveyed
            and self._spacing >= WIDEST_SPACING
            and self._rescale(subproblem, proposal, deviations.nearby)
        )
        trial = work.evaluate([proposal.end.x], resample=bool(self._noise.measured.any()))[0]
        work.keep_clear(trial)
        estimate = self._estimate(proposal.end, trial, deviations.nearby)
        merit = proposal.merit
        here = self._estimate(proposal.start, work.centre, deviations.nearby)
        gain = merit(here) - merit(estimate)
        ratio = (gain + merit_noise) / (max(proposal.gain, 0.0) + merit_noise or math.nan)
        clear = proposal.gain > _CLEAR_GAIN * merit_noise
        self._resize(ratio, work.reach(trial.x), clear)
        self._needs_survey = not (surveyed and clear and ratio >= GOOD_RATIO)
        short = work.distance(trial.x) <= self._tolerance
        if success := gain >= -merit.rounding(here):
            work.move(trial)
            self._adopt(estimate)
        if surveyed:
            self._follow(proposal, here, 0.0 if short else proposal.gain, merit_noise)
            if rescaled or (self.exhausted and self._widen()):
                self._forget()
        self._insist_on_feasibility()
        return success

    def _insist_on_feasibility(self) -> None:
        """Once progress is lost, a few more steps need no survey to correct a violation."""
        if self.exhausted or self._corrections:
            feasible = self.estimate is not None and self._work.is_feasible(self.estimate)
            self._corrections += 1
            self.exhausted = feasible or self._corrections > _CORRECTIONS
            self._needs_survey = False

    def _assess(self, subproblem: Subproblem, proposal: Proposal, deviations: Deviations) -> float:
        """Carry the outputs' noise into the rows and the next survey. Return the Lagrangian's."""
        work, derivatives = self._work, subproblem.derivatives
        importance = np.abs(derivatives.sensitivities(proposal.duals.weights)[work.layout.outputs])
        self._shape = squared_shape(work, derivatives, importance, deviations.nearby)
        errors = work.surrogate.per_output("uncertainties")
        exposure = derivatives.exposure()
        noise, errors = (
            matrices.row_norms(matrices.scaled(exposure, columns=sizes))
            for sizes in (deviations.nearby, np.minimum(errors, deviations.centre))
        )
        self.objective_noise = float(noise[0])
        self.constraint_noise = noise[work.layout.constraints]
        self.constraint_errors = errors[work.layout.constraints]
        if self._noise.measured.any() and not self._noise.rippled:
            margins = _SAFE_SIDE * self.constraint_errors * (-1 if self.lenient else 1)
            work.margins = np.where(
                work.walls, np.maximum(work.margins / 2, np.abs(margins)), margins
            )
        penalty_noise = proposal.merit.weights * self.constraint_noise
        return math.hypot(self.objective_noise, float(np.linalg.norm(penalty_noise[work.binding])))

    def _rescale(self, subproblem: Subproblem, proposal: Proposal, deviations: Vector) -> bool:
        """Double the unit of each variable whose effect over a survey drowns in the noise."""
        work = self._work
        if not self._noise.measured.any():
            return False
        drowned = drowned_variables(
            work, subproblem.derivatives, proposal.duals.weights, deviations
        )
        wider = np.where(drowned, np.minimum(2 * work.units, self._widest_units), 0.0)
        grown = wider > work.units
        work.least_units = np.where(grown, wider, work.least_units)
        return bool(grown.any())

    def _widen(self) -> bool:
        """Before giving up, survey wider where the curvature allows: a faint slope may show."""
        if self._shape is None or not self._noise.measured.any():
            return False
        wanted = min(longest_spacing(self._shape), _WIDEST_IN_LOUD_NOISE)
        if wanted < _WORTH_WIDENING * self._widest:
            return False
        spacing = min(wanted, _SPACING_GROWTH * self._widest)
        self._spacing = self._widest = self._work.radius = spacing
        return True

    def _estimate(self, predicted: Point, trial: Record, deviations: Vector) -> Point:
        """The prediction, moved toward the trial's values by what the noise cannot explain."""
        work = self._work
        if trial.sample.failed:
            return trial
        observed = trial.sample.outputs
        surprise = matrices.finite(observed - predicted.columns[work.layout.outputs])
        if self._noise.measured.any():
            deviations = np.minimum(deviations, self._noise.at(observed))
        allowed = WITHIN_NOISE * deviations
        return work.lift(trial.x, observed - np.clip(surprise, -allowed, allowed))

    def _resize(self, ratio: float, length: float, clear: bool) -> None:
        work = self._work
        if clear or not ratio >= POOR_RATIO:
            work.resize(ratio, length)
        else:
            work.radius = max(_DRIFT[0] * work.radius, _DRIFT[1] * min(length, work.radius))
        steepest = 0.0 if self._shape is None else matrices.largest(self._shape)
        floor = SPACING_FACTOR / max(steepest, np.finfo(float).tiny.item()) ** 0.25
        work.radius = max(work.radius, _LEAST_RADIUS * min(floor, self._spacing))

    def _adopt(self, estimate: Point) -> None:
        work, search = self._work, self._work.search
        bodies = estimate.rows[work.layout.constraints]
        # A violation within the estimate's own error is no evidence of infeasibility.
        allowed = WITHIN_NOISE * self.constraint_errors * (not self._noise.rippled)
        inside = np.clip(bodies, work.limits.lower, work.limits.upper)
        bodies = np.where(np.abs(inside - bodies) <= allowed, inside, bodies)
        violation = matrices.largest(search.problem.violations(estimate.x, bodies))
        outputs = estimate.columns[work.layout.outputs]
        self.estimate = Sample(estimate.x, float(estimate.rows[0]), bodies, outputs, violation)
        if self._noise.measured.any() and not self._noise.rippled:
            search.value = self.estimate.objective
            best = search.gateway.best
            if best is None or violation <= max(best.violation, work.feasibility_tolerance):
                search.gateway.nominate(self.estimate, _LUCK * self.objective_noise)

    def _follow(self, proposal: Proposal, here: Point, promise: float, noise: float) -> None:
        self._promises.append(promise)
        self._past.append(here)
        floor = max(noise, proposal.merit.rounding(proposal.start))
        quiet = len(self._promises) == _QUIET_STEPS and (
            float(np.median(self._promises)) <= _LOST_GAIN * floor and promise <= floor
        )
        merits = [proposal.merit(point) for point in self._past]
        third = _PATIENCE // 3
        idle = len(merits) == _PATIENCE and (
            np.median(merits[:third]) - np.median(merits[-third:]) <= floor / 2
        )
        self.exhausted = bool(quiet or idle)
