"""Whether the final check's polls met smooth ground, where their parabolas can be trusted."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.kinks import is_kink_growth
from pyomo_fle.engine.evidence.lines import ROUNDOFF
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.local.polls import Bracket, Polls
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import finite
from pyomo_fle.engine.steps.context import Context

# The boxes are rough if they curve this many times more close up than further out.
_ROUGH = 5.0
_STRETCH = 4.0


def is_rough(
    context: Context, polls: Polls, wide: Bracket, brackets: list[Bracket], units: Vector
) -> bool:
    """Whether the boxes bend far more close up than further out, as at a kink or a ripple."""
    kinks = context.kinks
    shares = np.array([length(wide.step / units) / length(b.step / units) for b in brackets])
    bends = shares**2 * np.array([_bend_of_boxes(context, each) for each in brackets])
    if not bends.mean() > _ROUGH * abs(wide.bend):
        kinks.settle(sharp=False)
        return False
    if not kinks.found:
        sharpest = brackets[int(bends.argmax())]
        if context.noise.measure_along(context.iterate.centre, sharpest.step):
            return False
        (longer,) = polls.brackets(_STRETCH * sharpest.step[None])
        growth = np.divide(_bend_of_boxes(context, longer), _bend_of_boxes(context, sharpest))
        kinks.settle(sharp=is_kink_growth(_STRETCH, growth))
    return True


def _bend_of_boxes(context: Context, bracket: Bracket) -> float:
    """Their part in the Lagrangian's. The algebra's kinks are known, and no reason to doubt."""
    here = context.iterate.centre
    weights = context.aim.output_weights(here)
    changes = np.array([record.outputs - here.outputs for record in bracket.records])
    bend = weights @ finite(changes.sum(axis=0))
    roundoff = ROUNDOFF * (np.abs(weights) @ np.abs(finite(here.outputs)))
    return float(bend) if abs(bend) > roundoff + LUCK * context.gain.deviation else 0.0
