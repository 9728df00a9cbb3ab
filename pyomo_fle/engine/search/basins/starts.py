"""The ways to choose a start that need no memory."""

import numpy as np

from pyomo_fle.engine.search.basins.cube import Cube, Start

_FIRST_STEP = 0.1
_HOPS = (0.01, 0.3)


def anywhere(cube: Cube) -> Start:
    """The best of as many random points as one gradient costs."""
    size = len(cube.best.point)
    points, heights = cube.look(cube.rng.random((size + 1, size)))
    return Start(points[heights.argmin()], _FIRST_STEP)


def near_the_best(cube: Cube) -> Start:
    """A hop of random length, in one variable or in all."""
    best, rng = cube.best.point, cube.rng
    scale = float(np.exp(rng.uniform(*np.log(_HOPS))))
    moving = np.full(len(best), rng.random() < 1 / 2)
    moving[rng.integers(len(best))] = True
    return Start(best + scale * moving * rng.standard_normal(len(best)), scale / 3)
