"""The switch rule of the structured method, and its tests for convergence."""

from typing import NoReturn

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.options import Options
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.driver import Step, alternate
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.structured import verdicts
from pyomo_fle.engine.structured.difference_step import DifferenceStep, State
from pyomo_fle.engine.structured.noise import Noise
from pyomo_fle.engine.structured.poll_step import PollStep
from pyomo_fle.engine.structured.regression_step import RegressionStep
from pyomo_fle.engine.structured.start import begin
from pyomo_fle.engine.structured.workspace import FIRST_RADIUS, FIRST_STIFFNESS, Workspace

# The radii of polls, in units.
_CONFIRMING = (0.03,)
_ON_A_PLATEAU = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_AFTER_A_STALL = (0.03, 1e-3, 1e-4, 1e-5, 1e-6)
_RESTORING = (0.1, 1.0, 0.01, 0.3, 3.0)
_RESTARTS = (0.3, 1.0, 3.0)
_STIFFER = 1e3
# Kinks and ripples are smoothed over ever smaller spacings.
_WIDEST_SMOOTHING = 0.1
_SMOOTHING_SHRINK = 0.15
_FINEST_SMOOTHING = 1e2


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
        self._smoothing = _WIDEST_SMOOTHING
        self._restarts = list(_RESTARTS)
        self._revisited: Sample | None = None

    def first(self, search: Search) -> Step:
        search.gateway.noise = self._options.noise
        return self._fitted if self._finds_noise() else self._exact

    def after(self, step: Step, success: bool, search: Search) -> Step:
        if search.x is not self._work.centre.x:
            self._work.move(self._work.evaluate([search.x])[0])
        if step is self._exact:
            return step if self._exact.state is State.MOVING else self._after_exact_steps()
        if step is self._fitted:
            if self._noise.measured.any() and not self._options.noise:
                search.gateway.noise = self._fitted.objective_noise or None
            return self._after_fits() if self._fitted.exhausted else step
        if success:
            return self._exact
        return self._after_polls() if self._poll.done else step

    def _finds_noise(self) -> bool:
        if self._options.noise == 0 or not self._noise.measure():
            return False
        self._fitted.start_from_measurement()
        return True

    def _after_exact_steps(self) -> Step:
        work, stalled = self._work, self._exact.state is State.STALLED
        if (stalled or self._exact.flat) and self._finds_noise():
            work.radius = FIRST_RADIUS
            return self._fitted
        if not work.is_feasible(work.centre.sample):
            if work.stiffness == FIRST_STIFFNESS:
                work.stiffness *= _STIFFER
                work.radius = max(work.radius, _RESTORING[-3])
                return self._exact
            self._poll.plan(_RESTORING, restoring=True)
        elif stalled:
            self._poll.plan(_AFTER_A_STALL)
        else:
            self._poll.plan(
                _ON_A_PLATEAU if self._exact.flat or len(work.path) == 1 else _CONFIRMING
            )
        return self._poll

    def _after_polls(self) -> Step:
        work = self._work
        rough = self._poll.too_steep or self._exact.state is State.STALLED
        if rough and work.layout.groups and self._can_smooth():
            return self._fitted if self._finds_noise() else self._smooth()
        if self._revisit_best():
            return self._exact
        if not work.is_feasible(work.centre.sample):
            self._restart()
            return self._exact
        if not self._poll.any_value and len(work.path) == 1:
            raise verdicts.surrounded()
        work.search.gateway.nominate(work.centre.sample, 0.0)
        raise verdicts.converged(work.search.problem, work.centre.sample)

    def _can_smooth(self) -> bool:
        return self._smoothing >= _FINEST_SMOOTHING * self._options.tolerance

    def _smooth(self) -> Step:
        self._work.radius = self._smoothing
        self._fitted.restart(self._smoothing, self._smoothing)
        self._smoothing *= _SMOOTHING_SHRINK
        return self._fitted

    def _after_fits(self) -> Step:
        work, fitted = self._work, self._fitted
        if not self._noise.measured.any():
            return self._smooth() if self._can_smooth() else self._exact
        if fitted.estimate is None or not work.is_feasible(fitted.estimate):
            self._restart()
            fitted.start_from_measurement()
            return fitted
        work.search.gateway.nominate(fitted.estimate, 0.0)
        assert work.duals is not None
        binding = work.duals.weights[work.layout.constraints] != 0
        binding |= work.limits.lower == work.limits.upper
        raise verdicts.converged_in_noise(
            work.search.problem,
            self._options.noise or fitted.objective_noise,
            fitted.constraint_noise * binding,
            fitted.constraint_errors,
            work.feasibility_tolerance,
        )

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
        self._revisited, work.radius = best, _CONFIRMING[0]
        work.move(record)
        return True

    def _restart(self) -> None:
        """The violation has a local minimum here: start again elsewhere, or give up."""
        work, search = self._work, self._work.search
        while self._restarts:
            offset = self._restarts.pop(0) * work.units * search.rng.uniform(-1, 1, len(search.x))
            (record,) = work.evaluate([work.polytope.project(search.x + offset)])
            if not record.sample.failed:
                work.radius, work.stiffness, work.duals = FIRST_RADIUS, FIRST_STIFFNESS, None
                work.move(record)
                return
        raise verdicts.locally_infeasible(search.problem, search.gateway.best or work.centre.sample)
