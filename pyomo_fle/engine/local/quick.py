"""A quick descent, which only finds out whether a start leads somewhere better.

It measures neither units nor noise and makes no final check, so it never gives a verdict.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.engine.driver import Obstacle, Report, Step, alternate
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.local.choice import suitable_step
from pyomo_fle.engine.local.curvature import measured_hessian
from pyomo_fle.engine.local.descent import Run, prepare
from pyomo_fle.engine.local.progress import Progress
from pyomo_fle.engine.local.stopping import StoppingRule
from pyomo_fle.engine.local.unbounded import UnboundedTest
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.steps import survey
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.edge import EdgeStep
from pyomo_fle.engine.steps.gradient import GradientStep
from pyomo_fle.engine.steps.poll import PollStep
from pyomo_fle.engine.steps.values import ValuesStep

# A descent is expected to gain at most so many times what its latest evaluations did. Their
# number is in multiples of n + 1. Gains come unevenly along nonlinear constraints, which get the
# second of each figure, and under noise, which gets the long window.
_HOPES = (5.0, 20.0)
_WINDOW, _LONG_WINDOW = 2, 4


class Ending(Enum):
    SETTLED = auto()
    """Its steps have no more to offer."""
    HOPELESS = auto()
    """At its pace it cannot reach the value to beat."""
    CALLED_OFF = auto()
    NO_VALUE = auto()


@dataclass(frozen=True, eq=False)
class Arrival:
    sample: Sample
    """Where the descent ended, which may be infeasible. Estimates replace random values."""
    ending: Ending


def prepare_like(run: Run, coordinates: Coordinates, earlier: Context) -> Context:
    """`prepare`, with the units and the noise that an earlier descent measured.

    Both have the same logarithmic variables. As in `prepare`, a start that fails costs a search
    for one that does not. A model of values is drawn to the best of `run.samples`, so a descent
    that is to stay in its own basin needs a run without them.
    """
    context = prepare(run, coordinates)
    space, centre = context.space, context.iterate.centre
    units = np.empty(run.problem.size)
    units[coordinates.free] = space.units
    units[earlier.space.coordinates.free] = earlier.space.units
    space.set_units(units[coordinates.free], centre.x)
    context.noise.inherit(earlier.noise)
    return context


def descend_quickly(
    context: Context,
    to_beat: float = math.inf,
    call_off: Callable[[Context], bool] = lambda _: False,
    radius: float = survey.RADIUS,
) -> Arrival:
    """`call_off` is asked after each step. The first step is about `radius` units long."""
    if context.iterate.centre.failed:
        return Arrival(context.iterate.centre.sample, Ending.NO_VALUE)
    rule = _QuickRule(to_beat, call_off, radius)
    if context.space.problem.size:
        alternate(context, rule)
    return Arrival(_reached(context), rule.ending)


def _reached(context: Context) -> Sample:
    if context.noise.random:
        return context.sample_of(context.iterate.estimate)
    centre, best = context.iterate.centre, context.archive.best
    if best is not None and context.aim.merit(best) < context.aim.merit(centre):
        return best.sample
    return centre.sample


class _QuickRule:
    """Full-Eval steps of one kind, with the polls that they ask for."""

    def __init__(self, to_beat: float, call_off: Callable[[Context], bool], radius: float) -> None:
        self._to_beat, self._call_off, self._radius = to_beat, call_off, radius
        self.ending = Ending.SETTLED
        self._lead: Step[Context]
        self._stopping: StoppingRule

    def first(self, context: Context) -> Step[Context]:
        context.space.directions(context.iterate.centre)
        self._progress = Progress(context)
        self._unbounded = UnboundedTest(context)
        # Only a descent that is sure to go all the way invests in curvature, after its first step.
        self._invests = self._to_beat == math.inf
        return self._start(context, models_fail=False)

    def after(self, step: Step[Context], report: Report, context: Context) -> Step[Context] | None:
        if self._call_off(context):
            self.ending = Ending.CALLED_OFF
            return None
        if step is not self._lead:
            return self._lead
        if report.success and self._unbounded.hastens(context):
            return self._start(context, models_fail=False)
        if self._is_hopeless(report, context):
            self.ending = Ending.HOPELESS
            return None
        if report.obstacle is Obstacle.EDGE:
            return EdgeStep()
        if report.obstacle is Obstacle.ROUGHNESS and not isinstance(step, GradientStep):
            return self._start(context, models_fail=True)
        if self._stopping.is_met(report, context):
            return None
        if isinstance(step, ValuesStep) and report.obstacle in (Obstacle.GEOMETRY, Obstacle.NOISE):
            return PollStep(step)
        if self._invests and isinstance(step, GradientStep):
            self._invests = False
            if (hessian := measured_hessian(context)) is not None:
                self._lead = GradientStep(context, max(self._radius, 1.0), hessian)
        return self._lead

    def _start(self, context: Context, *, models_fail: bool) -> Step[Context]:
        kind = suitable_step(context, models_fail=models_fail)
        # On exact values, gradients reach the bottom of a basin sooner, and in far less time.
        if kind is ValuesStep and not context.noise.present:
            kind = GradientStep
        self._lead = kind(context, self._radius)  # type: ignore[call-arg]
        self._stopping = StoppingRule(context)
        return self._lead

    def _is_hopeless(self, report: Report, context: Context) -> bool:
        self._progress.record(context)
        curved = context.aim.binding.any() or not context.aim.meets(context.iterate.estimate)
        rounds = _LONG_WINDOW if context.noise.present or curved else _WINDOW
        pace = abs(self._progress.gain(rounds * (context.space.dimension + 1)))
        return context.merit - _HOPES[bool(curved)] * pace - LUCK * report.noise > self._to_beat
