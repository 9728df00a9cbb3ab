"""Walking down stepped values, where each lower one is a fact, however small beside the jumps."""

import numpy as np

from pyomo_fle.engine.steps.context import Context

# Polls go along the axes at these shares of the reach, until a sweep gains less than this share of
# a typical jump.
_SHARES, _NOTABLE = (0.5, 0.15, 0.04), 0.1


def climb_down(context: Context, reach: float, jump: float, enough: float) -> None:
    """`reach` is in units. Below the value `enough`, a model is the faster way on."""
    archive, space = context.archive, context.space
    steps = min(reach, 1.0) * space.directions(context.iterate.centre) * space.units
    while archive.best is not None and archive.best.objective >= enough:
        start = archive.best
        for step in np.vstack([share * steps for share in _SHARES]):
            archive.evaluate(space.polytope.project(archive.best.x + way) for way in (step, -step))
        if not archive.best.objective < start.objective - _NOTABLE * jump:
            break
    if archive.best is not None and archive.best.objective < context.iterate.centre.objective:
        context.iterate.move(archive.best)
