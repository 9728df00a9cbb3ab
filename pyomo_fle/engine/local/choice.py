"""Which Full-Eval step leads. That goes by what is true at the iterate."""

import math
from typing import Protocol

import numpy as np

from pyomo_fle.engine.driver import Step
from pyomo_fle.engine.local.curvature import measured_hessian
from pyomo_fle.engine.local.effort import Effort
from pyomo_fle.engine.local.stopping import StoppingRule
from pyomo_fle.engine.models.local import LocalModel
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
_PATIENCE, _CRAWLING = 25.0, 0.1
# Slopes that only finish for a fit to values get about as long as measuring the Hessian takes.
_PATIENCE_TO_FINISH = 6.0
# Values have all but arrived once, after so many times n + 1 evaluations, their recent gain is
# this share of the whole.
_APPROACH, _LAST_SHARE = 3, 1e-4
# In units: with measured curvature, the first gradient step need be no shorter.
_NEWTON_RADIUS = 0.1


class FullStep(Step[Context], Protocol):
    def local_model(self, context: Context) -> LocalModel: ...


def suitable_step(context: Context, *, models_fail: bool) -> type[FullStep]:
    space, layout, centre = context.space, context.space.layout, context.iterate.centre
    if context.noise.present:
        return ValuesStep if space.dimension <= _MOST_INPUTS else GradientStep
    if models_fail or context.kinks.found or len(space.edge.touching(centre.x)):
        return GradientStep
    if space.dimension > _FEW_INPUTS:
        coefficients = sum(len(group.outputs) * len(group.rows) ** 2 for group in layout.groups)
        too_many = coefficients > _MOST_COEFFICIENTS
        return GradientStep if too_many or _is_opaque(context) else SlopesStep
    held = context.aim.binding.any() or _has_constraints_in_reach(context)
    return ValuesStep if layout.adds_up_one_group and space.dimension and not held else SlopesStep


def _is_opaque(context: Context) -> bool:
    """Whether a gradient of the whole model tells as much as the boxes' own, for as little work."""
    space, layout = context.space, context.space.layout
    free = layout.size - len(space.polytope.equalities)
    return layout.adds_up_one_group and free <= 2 * space.dimension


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
    """It makes the step that leads, and tells when another suits better."""

    def __init__(self, effort: Effort) -> None:
        self._near_minimum, self._quick = effort.near_minimum, not effort.check
        self._buys_curvature = self._quick and effort.to_beat == math.inf
        self.lead: FullStep | None = None
        self._models_fail = self._for_noise = False

    def give_up_on_models(self) -> None:
        """For as long as the values are exact.

        In a narrow valley a new model stalls where gradients still gain, and then points the
        final check the wrong way.
        """
        self._models_fail = True

    def is_crawling(self, context: Context, pace: StoppingRule) -> bool:
        """Whether a model that knows no more than a gradient leads, and is not closing in."""
        rough = context.noise.present or context.kinks.found
        if rough or isinstance(self.lead, GradientStep) or not _is_opaque(context):
            return False
        patience = _PATIENCE_TO_FINISH if self._slopes_finish(context) else _PATIENCE
        return pace.rounds > patience and not pace.decay < _CRAWLING

    def notices_arrival(self, context: Context, pace: StoppingRule) -> bool:
        """Whether a fit to exact values has just come so near that slopes will finish sooner."""
        exact_fit = isinstance(self.lead, ValuesStep) and not context.noise.present
        if self._near_minimum or not exact_fit or pace.rounds <= _APPROACH:
            return False
        whole_gain = context.iterate.start.objective - context.merit
        self._near_minimum = 0 < pace.recent_gain < _LAST_SHARE * whole_gain
        return self._near_minimum

    def stands(self, context: Context) -> bool:
        """Whether the step that leads is still the one that suits."""
        suits = isinstance(self.lead, self._wanted(context))
        if self._quick:
            return suits or not self._models_fail
        return (suits and self._for_noise == context.noise.present) or self._slopes_finish(context)

    def with_curvature(self, context: Context, lead: FullStep) -> FullStep:
        """A quick descent that is sure to go all the way measures it, after its first step."""
        if self._buys_curvature and isinstance(lead, GradientStep):
            self._buys_curvature = False
            if (hessian := measured_hessian(context)) is not None:
                lead = self.lead = GradientStep(context, 1.0, hessian)
        return lead

    def _wanted(self, context: Context) -> type[FullStep]:
        kind = suitable_step(context, models_fail=self._models_fail)
        # On exact values, gradients reach the bottom of a basin sooner, and in far less time.
        quick = self._quick and kind is ValuesStep and not context.noise.present
        return (SlopesStep if self._near_minimum else GradientStep) if quick else kind

    def _slopes_finish(self, context: Context) -> bool:
        """They stay where values would suit too: near the minimum, or once constraints let go."""
        return (
            isinstance(self.lead, SlopesStep)
            and not context.noise.present
            and suitable_step(context, models_fail=self._models_fail) is ValuesStep
        )

    def start(self, context: Context, radius: float, *, again: bool = False) -> FullStep:
        """`again` says that steps have stalled at this point before."""
        kind, self._for_noise = self._wanted(context), context.noise.present
        # Exact values pay on the way from afar, and slopes near the minimum.
        near = self._near_minimum and not (
            context.noise.present or isinstance(self.lead, GradientStep)
        )
        if self._quick:
            self.lead = kind(context, radius)  # type: ignore[call-arg]
        elif kind is SlopesStep or (kind is ValuesStep and near):
            self.lead = SlopesStep(context, _SLOPES_REACH * radius)
        elif kind is ValuesStep:
            self.lead = ValuesStep(context, radius)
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
        if hessian is None and (modelled := earlier.local_model(context).hessian) is not None:
            hessian = matrices.convert(modelled, dense=True)
        return hessian
