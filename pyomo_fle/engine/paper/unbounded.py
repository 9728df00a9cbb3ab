"""The test for an objective that falls without end."""

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.driver import Report, Step
from pyomo_fle.engine.paper.rules import SwitchRule
from pyomo_fle.engine.paper.search import Search

# How many times its size at the start a variable, or the objective, must reach.
_FAR_POINT = 1e20
_FAR_VALUE = 1e100
_EQUAL_STEPS = 5
_EQUAL_WITHIN = 1e-3
_PROBE_GROWTH = 10.0


class WatchedRule:
    """A switch rule, with the test after each move."""

    def __init__(self, rule: SwitchRule, search: Search) -> None:
        self._rule, self._before = rule, search.x
        self._far_point = _FAR_POINT * np.abs(search.x).max(initial=1.0)
        self._far_value = -_FAR_VALUE * max(1.0, abs(search.value))
        self._last_step = np.full_like(search.x, np.nan)
        self._equal_steps = 0

    def first(self, search: Search) -> Step[Search]:
        return self._rule.first(search)

    def after(self, step: Step[Search], report: Report, search: Search) -> Step[Search]:
        if (search.x != self._before).any():
            self._check(search, search.x - self._before)
        following = self._rule.after(step, report, search)
        self._before = search.x
        return following

    def _check(self, search: Search, step: Vector) -> None:
        """Raise `Stop` once the iterate has run away, and hasten it along a run of equal steps."""
        # Growing steps count too, for they reach the end of float precision before they run away.
        growth = max(1.0, np.abs(step).max() / np.abs(self._last_step).max())
        equal = np.abs(step - growth * self._last_step).max() <= _EQUAL_WITHIN * np.abs(step).max()
        self._equal_steps = self._equal_steps + 1 if equal else 1
        self._last_step = step
        if self._equal_steps == _EQUAL_STEPS:
            self._probe(search, step)
        if self._has_run_away(search):
            raise verdicts.unbounded(search.problem.names[int(np.abs(search.x).argmax())])

    def _has_run_away(self, search: Search) -> bool:
        return bool(np.abs(search.x).max() > self._far_point or search.value < self._far_value)

    def _probe(self, search: Search, step: Vector) -> None:
        search.gateway.step = StepKind.PROBE
        while not self._has_run_away(search):
            step = _PROBE_GROWTH * step
            trial = search.problem.clip(search.x + step)
            value = search.gateway.value(trial)
            if not value < search.value:
                return
            search.move(trial, value)
