"""The switch rule of Full-Low Evaluation (Berahas, Sohab and Vicente, 2023).

Full-Eval steps lead, with the Low-Eval steps that they call for, until they stall. Then the final
check and its scan either find a way on, or are passed.
"""

import math
from enum import Enum, auto

import numpy as np

from pyomo_fle.engine import verdicts
from pyomo_fle.engine.driver import Obstacle, Report, is_numerical, take
from pyomo_fle.engine.evidence.schedule import Schedule
from pyomo_fle.engine.local.audit import audit_noise, is_lucky
from pyomo_fle.engine.local.check import FinalCheck
from pyomo_fle.engine.local.choice import Choice, FullStep
from pyomo_fle.engine.local.diagnosis import Diagnosis
from pyomo_fle.engine.local.effort import Effort, Ending
from pyomo_fle.engine.local.progress import Progress
from pyomo_fle.engine.local.scan import ScanStep
from pyomo_fle.engine.local.start import measure, singular_at_zero
from pyomo_fle.engine.local.stopping import StoppingRule, is_hopeless
from pyomo_fle.engine.local.unbounded import UnboundedTest
from pyomo_fle.engine.models.local import LocalModel
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.steps import survey
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.edge import EdgeStep
from pyomo_fle.engine.steps.gradient import GradientStep
from pyomo_fle.engine.steps.poll import PollStep
from pyomo_fle.engine.steps.survey import SurveyStep
from pyomo_fle.engine.steps.values import ValuesStep

# In units: the first step after a stall that needs a closer look, and after one of unknown scale.
_CLOSE_LOOK, _FRESH_RADIUS = 1e-4, 0.02
# When a long run's first scan may come, in multiples of n + 1 evaluations, and how that time grows.
_SCANS = (25.0, 1.6)
# A region that is this many times longer in one variable than in another may have poor units.
_UNEVEN = 30.0
# After so many numerical errors in one place, no step can be taken from there.
_MOST_BREAKDOWNS = 5


class _Remedy(Enum):
    """Each is tried once in a place."""

    DOUBT_MODEL = auto()
    TRACE_EDGE = auto()
    AUDIT_FAINT_NOISE = auto()
    CORRECT_UNITS = auto()
    RECOVER = auto()


class Rule:
    def __init__(self, context: Context, effort: Effort) -> None:
        self._context, self._effort = context, effort
        self.passed: tuple[FinalCheck, ScanStep] | None = None
        self.new_coordinates: Coordinates | None = None
        """Those in which the descent must begin again, if it is called off for that."""
        self._choice, self._latest = Choice(effort), Report(False)
        self._refutations = self._breakdowns = 0
        self._tried: dict[_Remedy, float] = {}
        """The merit at which each was last tried."""
        self._diagnosis: Diagnosis
        self._unbounded: UnboundedTest
        self._progress: Progress
        self._scans: Schedule
        self._lead: FullStep
        self._stopping: StoppingRule

    def run(self) -> Ending:
        context, effort = self._context, self._effort
        context.space.directions(context.iterate.centre)
        if effort.check and not context.space.is_measured:
            measure(context)
        elif effort.check and not context.noise.is_known:
            context.noise.measure(context.iterate.centre)
        self._diagnosis, self._unbounded = Diagnosis(context), UnboundedTest(context)
        first_scan = context.archive.count + _SCANS[0] * (context.space.dimension + 1)
        self._progress, self._scans = Progress(context), Schedule(first_scan, _SCANS[1])
        radius: float | None = effort.radius
        while True:
            try:
                if radius is not None:
                    self._start(radius)
                ending, radius = self._advance(), None
                if ending is not Ending.SETTLED or not effort.check or self._examine_stall():
                    return ending
            except Exception as error:
                if not is_numerical(error, context.gateway):
                    raise
                radius = self._recover(error)

    def _advance(self) -> Ending:
        """Take steps until they stall."""
        context, effort = self._context, self._effort
        while self.new_coordinates is None:
            report = self._latest = take(lead := self._lead, context)
            self._diagnosis.note(report)
            self._progress.record(context)
            context.aim.safeguard.follow(context.iterate.centre)
            context.noise.follow_digits(context.iterate.centre)
            if effort.call_off(context):
                return Ending.CALLED_OFF
            if report.success and self._unbounded.hastens(context):
                self._start(survey.RADIUS)
                continue
            if is_hopeless(context, self._progress, effort.to_beat):
                return Ending.HOPELESS
            if report.obstacle is Obstacle.EDGE:
                take(EdgeStep(), context)
            elif report.obstacle is Obstacle.ROUGHNESS and not effort.check:
                self._choice.give_up_on_models()
            elif self._stopping.is_met(report, context):
                return Ending.SETTLED
            elif report.obstacle in (Obstacle.GEOMETRY, Obstacle.NOISE):
                assert isinstance(lead, ValuesStep)
                take(PollStep(lead), context)
            if (effort.check and self._diagnose()) or not self._choice.stands(context):
                self._start(report.radius)
            self._lead = self._choice.with_curvature(context, self._lead)
        return Ending.CALLED_OFF

    def _diagnose(self) -> bool:
        """Take the looks that are due after a step, and tell whether a new lead should start."""
        context, diagnosis, choice = self._context, self._diagnosis, self._choice
        report, pace = self._latest, self._stopping
        if diagnosis.finds_model_hopeless(report):
            choice.give_up_on_models()
        crawling = choice.is_crawling(context, pace)
        if crawling and not diagnosis.explains_crawl(report):
            choice.give_up_on_models()
        if diagnosis.doubts_noise(report):
            self._audit()
        crawls_in_noise = context.noise.present and pace.recent_gain > context.gain.least
        if crawls_in_noise and self._is_uneven() and self._scans.is_due(context.archive.count):
            self._scan(self._lead.local_model(context), context.gain.least, thorough=True)
        return diagnosis.fits_well and choice.notices_arrival(context, pace)

    def _is_uneven(self) -> bool:
        """A step that has no region cannot tell."""
        if self._latest.axes is None:
            return True
        extents = np.linalg.norm(self._latest.axes, axis=1) / self._context.space.units
        return bool(extents.max() > _UNEVEN * extents.min())

    def _examine_stall(self) -> bool:
        """Tell whether the descent is over: `passed`, or infeasible. If not, a step is ready."""
        context = self._context
        if self._explains_stall():
            return False
        context.jumps.look(context.iterate.centre)
        if self._effort.call_off(context):
            return False
        model = self._lead.local_model(context)
        if self._doubts_values():
            return False
        report = take(check := FinalCheck(context, model), context)
        # Polls that keep finding what steps miss may be the sign of a unit that is decades off.
        rescans = report.success and self._refutations and self._scans.is_due(context.archive.count)
        found = self._scan(model, check.least_gain, thorough=True)[1] if rescans else report
        if found.obstacle is Obstacle.UNITS:
            return False
        if self._finds_remedy(report):
            return False
        # A model of smooth values bears out the units. BFGS assumes what it has not seen.
        doubtful = report.obstacle is Obstacle.ROUGHNESS or isinstance(self._lead, GradientStep)
        thorough = doubtful or context.noise.present or _Remedy.CORRECT_UNITS in self._tried
        scan, found = self._scan(model, check.least_gain, thorough=thorough)
        if found.obstacle is Obstacle.UNITS:
            return False
        infeasible = report.obstacle is Obstacle.CONSTRAINTS
        if infeasible and not context.aim.meets(context.iterate.estimate):
            if not context.space.ranking.relax():
                return True
            self._start(survey.RADIUS)
        elif infeasible or found.success or check.returns_to_best():
            self._start(found.radius, again=True)
        else:
            self.passed = check, scan
        return self.passed is not None

    def _explains_stall(self) -> bool:
        """Start a new lead if the stall has a cause that steps can overcome."""
        context, noise, radius = self._context, self._context.noise, self._latest.radius
        if noise.stepped:
            noise.reconsider(context.iterate.centre)
        if not noise.present:
            context.iterate.move(context.iterate.centre)
        if explained := bool(
            context.space.shrunk(context.iterate.centre.x).any() or not self._choice.stands(context)
        ):
            self._start(radius)
        return explained

    def _doubts_values(self) -> bool:
        """Whether the noise or the estimate, on which a verdict would lean, prove far off."""
        context, gain = self._context, self._context.gain
        if not context.noise.present:
            matters = gain.least > math.sqrt(context.tolerance) * abs(gain.value)
            if not (gain.deviation and matters and self._tries(_Remedy.AUDIT_FAINT_NOISE)):
                return False
        if doubts := self._audit():
            self._stopping = StoppingRule(context)
        return doubts

    def _audit(self) -> bool:
        context, lead = self._context, self._lead
        fit = lead if isinstance(lead, ValuesStep) and context.noise.present else None
        believed = fit.forecast.levels if fit else context.noise.of_outputs
        inflation, mean = audit_noise(context, believed)
        if inflation > 1 and fit:
            fit.forget_noise(context, inflation)
        elif inflation > 1:
            self._start(_FRESH_RADIUS)
        elif fit and is_lucky(context, mean):
            fit.forget_noise(context, 1.0)
            return True
        elif context.noise.present:
            context.publish(context.iterate.estimate, float(context.noise.of_rows[0]))
        return inflation > 1

    def _finds_remedy(self, report: Report) -> bool:
        """Start a step if the final check has found a way on, or something that held it back."""
        context = self._context
        self._refutations += report.success
        rough = Obstacle.ROUGHNESS in (report.obstacle, self._latest.obstacle)
        doubtful = rough or (report.success and self._refutations > 1)
        explained = context.noise.present or context.jumps.height(context.iterate.centre.x)
        if doubtful and not explained and self._tries(_Remedy.DOUBT_MODEL):
            if not self._diagnosis.explains_stall():
                self._choice.give_up_on_models()
            self._start(_FRESH_RADIUS if context.noise.present else _CLOSE_LOOK, again=True)
        elif report.success:
            self._start(report.radius, again=True)
        elif report.obstacle is Obstacle.CONSTRAINTS and context.aim.stiffen(
            context.iterate.estimate, context.noise.of_rows[1:]
        ):
            self._start(survey.RADIUS)
        elif report.obstacle is Obstacle.EDGE and self._tries(_Remedy.TRACE_EDGE):
            self._stopping = StoppingRule(context)
            take(EdgeStep(), context)
        else:
            return False
        return True

    def _scan(
        self, model: LocalModel, least_gain: float, *, thorough: bool
    ) -> tuple[ScanStep, Report]:
        """If it corrects the units, all that was learned with the old ones starts afresh."""
        context, wary = self._context, not self._is_new(_Remedy.CORRECT_UNITS)
        scan = ScanStep(context, model, least_gain, thorough=thorough, wary=wary)
        report = take(scan, context)
        if report.obstacle is Obstacle.UNITS:
            self._tried[_Remedy.CORRECT_UNITS] = context.merit
            context.noise.forget(context.iterate.centre)
            context.noise.measure(context.iterate.centre)
            context.noise.reconsider(context.iterate.centre)
            self._choice = Choice(Effort())
            self._start(survey.RADIUS / 2)
        return scan, report

    def _recover(self, error: Exception) -> float:
        """A singular matrix or an overflow costs the step. Give the radius for a fresh one."""
        self._breakdowns = 1 if self._tries(_Remedy.RECOVER) else self._breakdowns + 1
        if self._breakdowns > _MOST_BREAKDOWNS:
            raise verdicts.breakdown(error)
        self._choice = Choice(self._effort)
        if self._breakdowns % 2 == 0:
            self._choice.give_up_on_models()
        return _FRESH_RADIUS / self._breakdowns

    def _is_new(self, remedy: _Remedy) -> bool:
        context = self._context
        return context.merit < self._tried.get(remedy, math.inf) - context.gain.of_a_move

    def _tries(self, remedy: _Remedy) -> bool:
        if new := self._is_new(remedy):
            self._tried[remedy] = self._context.merit
        return new

    def _start(self, radius: float, *, again: bool = False) -> None:
        """`again` says that steps have stalled at this point before."""
        context = self._context
        if self._effort.check and context.space.shrunk(context.iterate.centre.x).any():
            if logs := singular_at_zero(context):
                self.new_coordinates = context.space.coordinates.anchored_at(context.position, logs)
                return
            take(SurveyStep(), context)
            radius, again = _FRESH_RADIUS, self._choice.lead is not None
        radius = radius if context.tolerance < radius < math.inf else _FRESH_RADIUS
        self._lead = self._choice.start(context, radius, again=again)
        self._stopping = StoppingRule(context)
