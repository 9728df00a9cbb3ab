"""The switch rule of the structured method, and its tests for convergence."""

from typing import NoReturn

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.options import Options
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.driver import Step, alternate
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.structured import verdicts
from pyomo_fle.engine.structured.difference_step import DifferenceStep, State
from pyomo_fle.engine.structured.handover import HandoverStep
from pyomo_fle.engine.structured.noise import Noise
from pyomo_fle.engine.structured.poll_step import PollStep, Purpose
from pyomo_fle.engine.structured.regression_step import RegressionStep
from pyomo_fle.engine.structured.remedies import Remedies
from pyomo_fle.engine.structured.roughness import is_rough
from pyomo_fle.engine.structured.start import begin
from pyomo_fle.engine.structured.workspace import FIRST_RADIUS, Workspace

# The radii of polls, in units.
_NEARBY = 0.03
_ON_A_PLATEAU = (_NEARBY, 0.1, 0.3, 1.0, 3.0, 10.0)
_AFTER_A_STALL = (_NEARBY, 1e-3, 1e-4, 1e-5, 1e-6)
_RESTORING = (0.1, 1.0, 0.01, 0.3, 3.0)
_BEYOND_THE_LAST_STEP = 10.0
_SHARE_OF_A_POLL = 0.01
_EDGE_POLLS_PER_VARIABLE = 4
# Polls that refute the model this often show that its slopes are not to be trusted.
_REFUTATIONS = 3
# What is tried before giving up on feasibility: higher penalties, and starts this far away.
_STIFFER, _STIFFEST = 1e3, 1e9
_RESTARTS = (0.3, 1.0, 3.0)


def optimise_structured(problem: Problem, gateway: Gateway, options: Options) -> NoReturn:
    work = begin(problem, gateway, options)
    if not problem.size:
        raise verdicts.nothing_free(problem, work.centre.sample, options.feasibility_tolerance)
    alternate(work.search, Structured(work, options))


class Structured:
    """Model steps while they gain. When they stop, polls either confirm that or find a way on."""

    def __init__(self, work: Workspace, options: Options) -> None:
        self._work, self._options = work, options
        self._noise = Noise(work)
        self._exact = DifferenceStep(work, options.tolerance)
        self._fitted = RegressionStep(work, self._noise, options.tolerance)
        self._poll = PollStep(work)
        self._remedies = Remedies(work, self._noise, self._fitted, options)
        self._restarts = list(_RESTARTS)
        self._refutations = 0
        self._revisited: Sample | None = None

    def first(self, search: Search) -> Step:
        search.gateway.noise = self._options.noise
        return self._remedies.for_noise(strict=False) or self._exact

    def after(self, step: Step, success: bool, search: Search) -> Step:
        work = self._work
        if search.x is not work.centre.x:
            work.move(work.evaluate([search.x])[0])
        if step is self._exact:
            return step if self._exact.state is State.MOVING else self._after_exact_steps()
        if step is self._fitted:
            if self._noise.measured.any() and not self._options.noise:
                search.gateway.noise = self._fitted.objective_noise or None
            return self._after_fits() if self._fitted.exhausted else step
        if isinstance(step, HandoverStep):
            return self._after_handover() if step.finished else step
        if success:
            self._refutations += self._poll.purpose is Purpose.CONFIRM
            doubtful = self._refutations == _REFUTATIONS
            return (doubtful and self._against_roughness()) or self._exact
        return self._after_polls() if self._poll.done else step

    def _after_exact_steps(self) -> Step:
        work, exact = self._work, self._exact
        if exact.flat and (step := self._remedies.for_noise(strict=True)):
            return step
        held = exact.at_edge or (exact.state is State.STALLED and work.cut is not None)
        if held and (radius := work.edge.untraced_radius(work.centre.x, work.units)):
            count = _EDGE_POLLS_PER_VARIABLE * max(int(work.layout.feeds_a_box.sum()) - 1, 1)
            self._poll.plan(Purpose.TRACE_EDGE, [radius] * count)
            return self._poll
        doubtful = exact.state is State.STALLED or exact.rough_steps > 0
        if doubtful and (step := self._against_roughness()):
            return step
        if not work.is_feasible(work.centre.sample):
            if self._stiffen():
                return exact
            self._poll.plan(Purpose.RESTORE, _RESTORING)
        elif exact.state is State.STALLED:
            self._poll.plan(Purpose.CONFIRM, _AFTER_A_STALL)
        else:
            radius = max(_NEARBY, _BEYOND_THE_LAST_STEP * exact.last_step)
            unmoved = exact.flat or len(work.path) == 1
            self._poll.plan(Purpose.CONFIRM, _ON_A_PLATEAU if unmoved else [radius])
        return self._poll

    def _against_roughness(self) -> Step | None:
        return self._remedies.for_roughness(kinked=self._exact.rough_steps > 0)

    def _after_polls(self) -> Step:
        if self._poll.purpose is Purpose.TRACE_EDGE:
            self._work.radius = self._work.edge.note_tracing(self._work.centre.x, self._work.units)
            return self._exact
        kinked = self._meets_a_kink()
        self._exact.rough_steps += kinked
        doubtful = kinked or (self._poll.too_steep and self._exact.stumbled)
        if doubtful and (step := self._against_roughness()):
            return step
        return self._conclude()

    def _meets_a_kink(self) -> bool:
        """Differences on a kink look stationary, and few random polls find the way along it."""
        confirming = self._poll.purpose is Purpose.CONFIRM
        if self._remedies.spent or not (confirming and self._work.layout.groups):
            return False
        return is_rough(self._work, self._poll.first_records, _SHARE_OF_A_POLL)

    def _after_handover(self) -> Step:
        feasible = self._work.is_feasible(self._work.centre.sample)
        return (not feasible and self._remedies.handover()) or self._conclude()

    def _after_fits(self) -> Step:
        work, fitted = self._work, self._fitted
        work.rule_out_outage()
        if not self._noise.measured.any():
            return self._remedies.smoothing() or self._exact
        if self._noise.rippled:
            # Ripples are real, so the last word belongs to the values themselves.
            return self._exact
        if fitted.estimate is None or not work.is_feasible(fitted.estimate):
            if fitted.lenient and not self._stiffen():
                self._restart()
            fitted.lenient = True
            return self._remedies.refit()
        work.search.gateway.nominate(fitted.estimate, 0.0)
        raise verdicts.converged_in_noise(
            work.search.problem,
            self._options.noise or fitted.objective_noise,
            fitted.constraint_noise * work.binding,
            fitted.constraint_errors,
            work.feasibility_tolerance,
        )

    def _conclude(self) -> Step:
        work = self._work
        work.rule_out_outage()
        if self._exact.blind and not self._poll.any_value:
            raise verdicts.surrounded()
        if not self._revisit_best():
            if work.is_feasible(work.centre.sample):
                work.search.gateway.nominate(work.centre.sample, 0.0)
                raise verdicts.converged(work.search.problem, work.centre.sample)
            self._restart()
        return self._exact

    def _revisit_best(self) -> bool:
        """Go back to a feasible point that the search passed, if it beats the centre."""
        work, best = self._work, self._work.search.gateway.best
        if best is None or best is self._revisited or not work.is_feasible(best):
            return False
        (record,) = work.evaluate([best.x])
        worse = work.merit(record) >= work.merit(work.centre) - work.merit.rounding(record)
        near = work.distance(best.x) < self._options.tolerance**0.5
        if work.is_feasible(work.centre.sample) and (worse or near):
            return False
        self._revisited, work.radius = best, _NEARBY
        work.move(record)
        return True

    def _stiffen(self) -> bool:
        """Raise the price of violations, in case the objective outweighed them."""
        work = self._work
        if work.stiffness >= _STIFFEST:
            return False
        work.stiffness *= _STIFFER
        work.radius = max(work.radius, _NEARBY)
        return True

    def _restart(self) -> None:
        """The violation has a local minimum here: start again elsewhere, or give up."""
        work, search = self._work, self._work.search
        while self._restarts:
            offset = self._restarts.pop(0) * work.units * search.rng.uniform(-1, 1, len(search.x))
            (record,) = work.evaluate([work.polytope.project(search.x + offset)])
            if not record.sample.failed:
                work.radius, work.duals = FIRST_RADIUS, None
                work.move(record)
                return
        best = search.gateway.best or work.centre.sample
        if work.is_feasible(best):
            raise verdicts.feasible_but_stuck()
        raise verdicts.locally_infeasible(search.problem, best)
