"""The Full-Low Evaluation loop: the paper's Algorithm 1."""

from typing import NoReturn, Protocol

import numpy as np

from pyomo_fle.core.gateway import Iteration, StepKind
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.unbounded import UnboundedTest


class Step(Protocol):
    """A Full-Eval or a Low-Eval iteration."""

    kind: StepKind
    name: str

    def take(self, search: Search) -> bool:
        """Try to move the iterate, and tell whether that succeeded."""


class SwitchRule(Protocol):
    """A method is a choice of steps, and this rule for passing between them."""

    def first(self, search: Search) -> Step: ...

    def after(self, step: Step, success: bool, search: Search) -> Step:
        """Choose the next step, or raise `Stop` on convergence."""


def alternate(search: Search, rule: SwitchRule) -> NoReturn:
    unbounded = UnboundedTest(search)
    step = rule.first(search)
    while True:
        before = search.x
        search.gateway.step = step.kind
        success = step.take(search)
        length = float(np.abs(search.x - before).max())
        search.gateway.report(Iteration(step.kind, step.name, success, length))
        if length > 0:
            unbounded.check(search, search.x - before)
        step = rule.after(step, success, search)
