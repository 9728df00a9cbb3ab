"""The paper's switch rule, and each of its two steps alone."""

from typing import NoReturn, Protocol

import numpy as np

from pyomo_fle.core.options import Expert
from pyomo_fle.engine.driver import Report, Step, take
from pyomo_fle.engine.paper.bfgs import BfgsStep
from pyomo_fle.engine.paper.convergence import confirm_convergence
from pyomo_fle.engine.paper.poll import PollStep
from pyomo_fle.engine.paper.search import Search

# With no polls to fall back on, the line search goes on until its step is lost in rounding.
_LEAST_TRIAL_ALONE = 1e-16


class SwitchRule(Protocol):
    """A method is a choice of steps, and this rule for passing between them."""

    def first(self, search: Search, /) -> Step[Search]: ...

    def after(self, step: Step[Search], report: Report, search: Search, /) -> Step[Search]: ...


def alternate(search: Search, rule: SwitchRule) -> NoReturn:
    """The paper's Algorithm 1."""
    step = rule.first(search)
    while True:
        step = rule.after(step, take(step, search), search)


class OnlyPolls:
    """`pds`."""

    def __init__(self, size: int, constants: Expert, tolerance: float) -> None:
        self.low = PollStep(constants)
        self._tolerance = tolerance

    def first(self, search: Search) -> Step[Search]:
        return self.low

    def after(self, step: Step[Search], report: Report, search: Search) -> Step[Search]:
        if self.low.radius < self._tolerance * max(1.0, np.abs(search.x).min()):
            self.low.radius = confirm_convergence(search, self._tolerance)
        return self.low


class OnlyBfgs:
    """`bfgs_fd`."""

    def __init__(self, size: int, constants: Expert, tolerance: float) -> None:
        self.full = BfgsStep(size, constants, tolerance, lambda: _LEAST_TRIAL_ALONE)
        self._tolerance = tolerance

    def first(self, search: Search) -> Step[Search]:
        return self.full

    def after(self, step: Step[Search], report: Report, search: Search) -> Step[Search]:
        if not report.success:
            confirm_convergence(search, self._tolerance)
        return self.full


class FullLow:
    """`original`: after a failed line search, poll until as many polls failed as it backtracked."""

    def __init__(self, size: int, constants: Expert, tolerance: float) -> None:
        self._polls = OnlyPolls(size, constants, tolerance)
        self.low = self._polls.low
        self.full = BfgsStep(size, constants, tolerance, lambda: self._least_trial(constants))
        self._failed_polls = 0

    def _least_trial(self, constants: Expert) -> float:
        return max(constants.switch_factor * self.low.forcing(), np.finfo(float).tiny.item())

    def first(self, search: Search) -> Step[Search]:
        return self.full

    def after(self, step: Step[Search], report: Report, search: Search) -> Step[Search]:
        if step is self.full:
            self._failed_polls = 0
            return self.full if report.success else self.low
        self._failed_polls += not report.success
        if self._failed_polls < self.full.backtracks:
            return self._polls.after(step, report, search)
        return self.full
