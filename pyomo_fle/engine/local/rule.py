"""The switch rule: a survey, then Full-Eval steps with the Low-Eval steps that they call for, until
the final check and its scan are passed."""

import math
from enum import Enum, auto

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Obstacle, Report, Step
from pyomo_fle.engine.evidence.schedule import Schedule
from pyomo_fle.engine.local import relief
from pyomo_fle.engine.local.check import CLEAR_OF_NOISE, FinalCheck
from pyomo_fle.engine.local.choice import Choice, FullStep, suitable_step
from pyomo_fle.engine.local.diagnosis import Diagnosis
from pyomo_fle.engine.local.scan import ScanStep
from pyomo_fle.engine.local.stopping import StoppingRule
from pyomo_fle.engine.local.unbounded import UnboundedTest
from pyomo_fle.engine.models.terrain import Terrain
from pyomo_fle.engine.steps import survey
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.edge import EdgeStep
from pyomo_fle.engine.steps.gradient import GradientStep
from pyomo_fle.engine.steps.poll import PollStep
from pyomo_fle.engine.steps.slopes import SlopesStep
from pyomo_fle.engine.steps.survey import SurveyStep
from pyomo_fle.engine.steps.values import ValuesStep

# Units that a survey changes by more than this factor were too poor to measure the noise with.
_RESCALED, _MOST_SURVEYS = 30.0, 3
# In units: the first step after a stall that needs a closer look, and after one of unknown scale.
_CLOSE_LOOK, _FRESH_RADIUS = 1e-4, 0.02
# When a long run's first scan may come, in multiples of n + 1 evaluations, and how that time grows.
_SCANS = (25.0, 1.6)
# A region that is this many times longer in one variable than in another may have poor units.
_UNEVEN = 30.0


class _Remedy(Enum):
    """Each is tried once in a place."""

    SEEK_RIPPLE = auto()
    DOUBT_MODEL = auto()
    TRACE_EDGE = auto()
    MEASURE_NOISE = auto()
    CORRECT_UNITS = auto()
    DOUBT_RELIEF = auto()
    """Only once in a descent: where the minimum is 0 at 0, there would be no end to it."""


class Rule:
    def __init__(self, *, warm: bool = False) -> None:
        """A `warm` descent begins near a minimum, with its units and its noise measured."""
        self._warm = warm
        self.check: FinalCheck | None = None
        """The one that was passed. None if the descent ended at an infeasible point."""
        self.scanned = 0
        """How many polls the latest scan made."""
        self._choice, self._latest = Choice(warm=warm), Report(False)
        self._surveys = self._refutations = 0
        self._tried: dict[_Remedy, float] = {}
        """The merit at which each was last tried."""
        self._units: Vector
        self._diagnosis: Diagnosis
        self._unbounded: UnboundedTest
        self._lead: FullStep
        self._stopping: StoppingRule
        self._scans: Schedule
        self._checked: tuple[FinalCheck, Obstacle] | None = None
        """The check that a scan is to complete, and what held that check back."""

    def first(self, context: Context) -> Step[Context]:
        context.space.directions(context.iterate.centre)
        if self._warm:
            self._units = context.space.units
            return self._set_out(context)
        return self._measure(context)

    def _measure(self, context: Context) -> Step[Context]:
        context.noise.measure(context.iterate.centre)
        self._units, self._surveys = context.space.units, self._surveys + 1
        return SurveyStep(greedy=suitable_step(context, models_fail=False) is ValuesStep)

    def after(self, step: Step[Context], report: Report, context: Context) -> Step[Context] | None:
        if isinstance(step, SurveyStep):
            return self._after_survey(report, context)
        if isinstance(step, FinalCheck):
            return self._after_check(step, report, context)
        if isinstance(step, ScanStep):
            self.scanned = step.polls
            return self._after_scan(report, context)
        if step is self._lead:
            self._latest = report
            self._diagnosis.note(report)
            context.aim.flights.follow(context.iterate.centre)
            if report.success and self._unbounded.hastens(context):
                return self._start(context, survey.RADIUS)
            if report.obstacle is Obstacle.EDGE:
                return EdgeStep()
            if self._stopping.is_met(report, context):
                return self._after_stall(context)
            if report.obstacle in (Obstacle.GEOMETRY, Obstacle.NOISE):
                assert isinstance(step, ValuesStep)
                return PollStep(step)
        return self._next_lead(context)

    def _next_lead(self, context: Context) -> Step[Context]:
        diagnosis, choice, pace = self._diagnosis, self._choice, self._stopping
        if diagnosis.finds_model_hopeless(self._latest, pace.recent_gain):
            choice.give_up_on_models()
        crawling = choice.is_crawling(context, pace)
        if crawling and not diagnosis.explains_crawl(self._latest, pace.recent_gain):
            choice.give_up_on_models()
        arrived = diagnosis.fits_well and choice.notices_arrival(context, pace)
        least = max(context.significant_gain, CLEAR_OF_NOISE * self._latest.noise)
        crawls_in_noise = context.noise.of_rows.any() and pace.recent_gain > least
        if (
            crawls_in_noise
            and self._is_uneven(context)
            and self._scans.is_due(context.archive.count)
        ):
            return self._scan(context, self._lead.terrain(context), least)
        if choice.stands(context) and not arrived:
            return self._lead
        return self._start(context, self._latest.radius)

    def _is_uneven(self, context: Context) -> bool:
        """A step that has no region cannot tell."""
        if self._latest.axes is None:
            return True
        extents = np.linalg.norm(self._latest.axes, axis=1) / context.space.units
        return bool(extents.max() > _UNEVEN * extents.min())

    def _after_survey(self, report: Report, context: Context) -> Step[Context]:
        change = np.abs(np.log(context.space.units / self._units)).max()
        misled = report.success or (context.noise.present and change > math.log(_RESCALED))
        if misled and self._choice.lead is None and self._surveys < _MOST_SURVEYS:
            context.noise.forget(context.iterate.centre)
            return self.first(context)
        if self._choice.lead is not None:
            return self._start(context, _FRESH_RADIUS, again=True)
        return self._set_out(context)

    def _set_out(self, context: Context) -> Step[Context]:
        self._diagnosis, self._unbounded = Diagnosis(context), UnboundedTest(context)
        first = context.archive.count + _SCANS[0] * (context.space.dimension + 1)
        self._scans = Schedule(first, _SCANS[1])
        return self._start(context, survey.RADIUS)

    def _after_stall(self, context: Context) -> Step[Context]:
        if context.noise.rippled:
            # A ripple is part of the function, so the last word belongs to a close look.
            context.noise.forget(context.iterate.centre)
            context.iterate.move(context.archive.best or context.iterate.centre)
            return self._start(context, self._latest.radius)
        if context.space.shrunk(context.iterate.centre.x).any():
            return SurveyStep()
        may_ripple = not isinstance(self._lead, SlopesStep)
        if (
            may_ripple
            and self._tries(_Remedy.SEEK_RIPPLE, context)
            and self._diagnosis.finds_ripple(0.0)
        ):
            return self._start(context, self._latest.radius)
        terrain, noise = self._lead.terrain(context), self._latest.noise
        if isinstance(self._lead, ValuesStep):
            audit = self._lead.audit(context)
            if audit.inflation > 1 or audit.lucky:
                self._stopping = StoppingRule(context)
                return self._lead
            noise = min(noise, audit.deviation or noise)
        return FinalCheck(context, terrain, noise)

    def _after_check(
        self, check: FinalCheck, report: Report, context: Context
    ) -> Step[Context] | None:
        self._refutations += report.success
        rough = Obstacle.ROUGHNESS in (report.obstacle, self._latest.obstacle)
        doubtful = rough or (report.success and self._refutations > 1)
        if doubtful and not context.noise.present and self._tries(_Remedy.DOUBT_MODEL, context):
            if not self._diagnosis.explains_stall():
                self._choice.give_up_on_models()
            return self._start(context, _CLOSE_LOOK, again=True)
        if report.success:
            return self._start(context, report.radius, again=True)
        if report.obstacle is Obstacle.CONSTRAINTS:
            if context.aim.stiffen(context.iterate.estimate, context.noise.of_rows[1:]):
                return self._start(context, survey.RADIUS)
        elif report.obstacle is Obstacle.EDGE and self._tries(_Remedy.TRACE_EDGE, context):
            self._stopping = StoppingRule(context)
            return EdgeStep()
        elif self._overstates_noise(check, context):
            context.noise.forget(context.iterate.centre)
            return self._measure(context)
        self._checked = check, report.obstacle
        return self._scan(context, check.terrain, check.significant)

    def _overstates_noise(self, check: FinalCheck, context: Context) -> bool:
        audited = isinstance(self._lead, ValuesStep) and context.noise.present
        return (
            not audited and self._tries(_Remedy.MEASURE_NOISE, context) and check.overstates_noise()
        )

    def _scan(self, context: Context, terrain: Terrain, least_gain: float) -> ScanStep:
        """A model of smooth, exact values bears out units. BFGS assumes what it has not seen."""
        borne_out = (
            self._checked is not None
            and self._checked[1] is not Obstacle.ROUGHNESS
            and not (context.noise.of_rows.any() or isinstance(self._lead, GradientStep))
            and _Remedy.CORRECT_UNITS not in self._tried
        )
        wary = not self._is_new(_Remedy.CORRECT_UNITS, context)
        return ScanStep(context, terrain, least_gain, thorough=not borne_out, wary=wary)

    def _after_scan(self, report: Report, context: Context) -> Step[Context] | None:
        checked, self._checked = self._checked, None
        if report.obstacle is Obstacle.UNITS:
            self._tried[_Remedy.CORRECT_UNITS] = context.merit
            context.noise.forget(context.iterate.centre)
            context.noise.measure(context.iterate.centre)
            self._choice = Choice(warm=False)
            return self._start(context, survey.RADIUS / 2)
        if checked is None:
            return self._lead
        check, obstacle = checked
        if obstacle is Obstacle.CONSTRAINTS and not context.aim.meets(context.iterate.estimate):
            return self._start(context, survey.RADIUS) if context.space.ranking.relax() else None
        if _Remedy.DOUBT_RELIEF not in self._tried and relief.limit_by_gain_near_zero(context):
            self._tried[_Remedy.DOUBT_RELIEF] = context.merit
        if obstacle is Obstacle.CONSTRAINTS or report.success or check.returns_to_best():
            return self._start(context, report.radius, again=True)
        self.check = check
        return None

    def _is_new(self, remedy: _Remedy, context: Context) -> bool:
        return context.merit < self._tried.get(remedy, math.inf) - context.gain_of_a_move

    def _tries(self, remedy: _Remedy, context: Context) -> bool:
        if new := self._is_new(remedy, context):
            self._tried[remedy] = context.merit
        return new

    def _start(self, context: Context, radius: float, *, again: bool = False) -> Step[Context]:
        if context.space.shrunk(context.iterate.centre.x).any():
            return SurveyStep()
        radius = radius if context.tolerance < radius < math.inf else _FRESH_RADIUS
        radius = max(radius, self._diagnosis.least_radius)
        self._lead = self._choice.start(context, radius, again=again)
        self._stopping = StoppingRule(context)
        return self._lead
