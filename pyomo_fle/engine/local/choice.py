"""Which Full-Eval step leads. That goes by what is true at the iterate."""

import math
from typing import Protocol

import numpy as np

from pyomo_fle.engine.driver import Step
from pyomo_fle.engine.local.curvature import measured_hessian
from pyomo_fle.engine.local.stopping import StoppingRule
from pyomo_fle.engine.models.terrain import Terrain
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.steps import survey
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.gradient import GradientStep
from pyomo_fle.engine.steps.slopes import SlopesStep
from pyomo_fle.engine.steps.values import ValuesStep

# The most inputs to which values are fitted: without noise, and with it.
_FEW_INPUTS, _MOST_INPUTS = 12, 100
# Measured slopes hold this many times further than a fit to as few values.
_SLOPES_REACH = 1.5
# In units.
_REACH = 2.0
# Beyond this many coefficients, quadratics for all outputs take too much time and memory.
_MOST_COEFFICIENTS = 1e7
# A model crawls if, after so many times n + 1 evaluations, its gains still fall by less than this.
_PATIENCE, _BACK_OFF, _CRAWLING = 25.0, 2.0, 0.1
# Gradient steps get so many times n + 1 evaluations to gain this share of what the model did.
_TRIAL, _FALLING_BEHIND = 8, 0.01
# They also pass if their gains fall by this factor.
_CONVERGING = 0.2
# Values have all but arrived once, after so many times n + 1 evaluations, their recent gain is
# this share of the whole.
_APPROACH, _LAST_SHARE = 3, 1e-3
# In units: with measured curvature, the first gradient step need be no shorter.
_NEWTON_RADIUS = 0.1


class FullStep(Step[Context], Protocol):
    def terrain(self, context: Context) -> Terrain: ...


def suitable_step(context: Context, *, models_fail: bool) -> type[FullStep]:
    space, layout, centre = context.space, context.space.layout, context.iterate.centre
    if context.noise.present:
        return ValuesStep if space.dimension <= _MOST_INPUTS else GradientStep
    if models_fail or context.kinks.found or len(space.edge.touching(centre.x)):
        return GradientStep
    if space.dimension > _FEW_INPUTS:
        coefficients = sum(len(group.outputs) * len(group.rows) ** 2 for group in layout.groups)
        opaque = layout.adds_up_one_group and _has_little_algebra(context)
        return GradientStep if opaque or coefficients > _MOST_COEFFICIENTS else SlopesStep
    held = context.aim.binding.any() or _has_constraints_in_reach(context)
    return ValuesStep if layout.adds_up_one_group and space.dimension and not held else SlopesStep


def _has_little_algebra(context: Context) -> bool:
    """Whether a gradient of the whole model is not much more work than the boxes' own."""
    return (
        context.space.layout.size - len(context.space.polytope.equalities)
        <= 2 * context.space.dimension
    )


def _has_constraints_in_reach(context: Context) -> bool:
    """A linear row, or a nonlinear one at the pace at which the latest points have changed it."""
    space, centre, limits = context.space, context.iterate.centre, context.aim.limits
    if len(space.polytope.within_reach(centre.x, _REACH * space.units)):
        return True
    if not len(centre.bodies):
        return False
    slack = np.minimum(centre.bodies - limits.lower, limits.upper - centre.bodies)
    records = context.archive.records[-space.dimension - 1 :]
    changes = np.abs([record.bodies - centre.bodies for record in records])
    return bool((slack <= _REACH / survey.RADIUS * np.fmax.reduce(changes, initial=0.0)).any())


class Choice:
    """It keeps the record of models against gradients, and makes the step that leads."""

    def __init__(self, *, warm: bool) -> None:
        self._near_minimum = warm
        self.lead: FullStep | None = None
        self._models_fail = self._rippled = False
        self._patience, self._on_trial, self._gain_to_match = _PATIENCE, False, 0.0

    def give_up_on_models(self, gain_to_match: float = 0.0) -> None:
        self._models_fail = self._on_trial = True
        self._gain_to_match = _FALLING_BEHIND * gain_to_match

    def is_crawling(self, context: Context, pace: StoppingRule) -> bool:
        rough = context.noise.present or context.kinks.found
        return (
            _has_little_algebra(context)
            and not rough
            and pace.rounds > self._patience
            and not pace.decay < _CRAWLING
        )

    def notices_arrival(self, context: Context, pace: StoppingRule) -> bool:
        """Whether a fit to exact values has just come so near that slopes will finish sooner."""
        exact_fit = isinstance(self.lead, ValuesStep) and not context.noise.present
        if self._near_minimum or not exact_fit or pace.rounds <= _APPROACH:
            return False
        whole_gain = context.iterate.start.objective - context.merit
        self._near_minimum = 0 < pace.recent_gain < _LAST_SHARE * whole_gain
        return self._near_minimum

    def stands(self, context: Context, pace: StoppingRule) -> bool:
        """Whether the step that leads is still the one that suits."""
        exact_and_smooth = not (context.noise.present or context.kinks.found)
        if self._on_trial and pace.rounds >= _TRIAL:
            self._on_trial = False
            # Gains also shrink because a step converges, which is no reason to drop it.
            behind = max(pace.recent_gain, pace.mean_gain) < self._gain_to_match
            self._models_fail ^= exact_and_smooth and behind and not pace.decay < _CONVERGING
        elif self.is_crawling(context, pace):
            self._patience *= _BACK_OFF
            self._models_fail ^= True
            self._on_trial, self._gain_to_match = True, pace.recent_gain
        wanted = suitable_step(context, models_fail=self._models_fail)
        if wanted is ValuesStep and isinstance(self.lead, SlopesStep) and not context.noise.present:
            # Constraints that have let go for a step would only hand it back.
            return True
        return isinstance(self.lead, wanted) and self._rippled == context.noise.rippled

    def start(self, context: Context, radius: float, *, again: bool = False) -> FullStep:
        """`again` says that steps have stalled at this point before."""
        kind = suitable_step(context, models_fail=self._models_fail)
        self._rippled = context.noise.rippled
        # Exact values pay on the way from afar, and slopes near the minimum.
        near = self._near_minimum and not (
            context.noise.present or isinstance(self.lead, GradientStep)
        )
        if kind is SlopesStep or (kind is ValuesStep and near):
            self.lead = SlopesStep(context, _SLOPES_REACH * radius)
        elif kind is ValuesStep:
            # A model that gradients could not better has a hard shape to learn.
            self.lead = ValuesStep(context, radius, thorough=isinstance(self.lead, GradientStep))
        elif self.lead is None:
            self.lead = GradientStep(context, radius * math.sqrt(context.space.dimension))
        elif context.kinks.found or context.noise.present:
            self.lead = GradientStep(context, radius, again=again)
        else:
            hessian = self._hessian(context, self.lead)
            self.lead = GradientStep(context, max(radius, _NEWTON_RADIUS), hessian, again=again)
        return self.lead

    @staticmethod
    def _hessian(context: Context, earlier: FullStep) -> Table | None:
        hessian = measured_hessian(context)
        if hessian is None and (modelled := earlier.terrain(context).hessian) is not None:
            hessian = matrices.convert(modelled, dense=True)
        return hessian
