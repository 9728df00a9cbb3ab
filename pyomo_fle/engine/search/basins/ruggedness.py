"""Whether the ground has so many small minima that a descent sees only the nearest."""

import numpy as np

from pyomo_fle.engine.evidence.lines import ROUNDOFF
from pyomo_fle.engine.search.basins.cube import Cube

_SPACING, _BATCH, _BATCHES = 0.04, 4, 2
# One hill between two valleys turns the curvature twice.
_TURNS = 3
# In deviations of a value: a second difference that random noise cannot explain.
_CLEAR = 8.0


def is_rugged(cube: Cube, noise: float) -> bool:
    """A line from the best point bends to and fro. A convex first half settles the matter."""
    best = cube.best
    step = cube.rng.standard_normal(len(best.point))
    step *= _SPACING / np.linalg.norm(step)
    step[np.abs(best.point + _BATCHES * _BATCH * step - 1 / 2) > 1 / 2] *= -1
    heights, floor = np.array([best.height]), _CLEAR * noise + ROUNDOFF * abs(best.height)
    for _ in range(_BATCHES):
        line = best.point + np.outer(len(heights) + np.arange(_BATCH), step)
        heights = np.append(heights, cube.look(line)[1])
        bends = np.diff(heights, 2)
        bends = bends[np.isfinite(bends) & (np.abs(bends) > floor)]
        if not (bends < 0).any():
            return False
    return int(np.count_nonzero(np.diff(np.sign(bends)))) >= _TURNS
