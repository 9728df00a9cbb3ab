"""The edge of a region in which the black box fails."""

import numpy as np
from scipy.optimize import nnls

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.linalg import Matrix, length

# The plane's offset is penalised this much less than its tilt.
_OFFSET_SCALE = 10.0
_SEPARABLE = 1e-7


def separating_plane(working: Matrix, failed: Matrix) -> tuple[Vector, float] | None:
    """The plane `normal @ s = room` with the widest margin between the two sets, if any.

    The origin must be among the working points. This is Lawson and Hanson's reduction of a
    least-distance problem to non-negative least squares.
    """
    sides = np.concatenate([-np.ones(len(working)), np.ones(len(failed))])
    points = np.vstack([working, failed])
    system = np.vstack([points.T * sides, -_OFFSET_SCALE * sides, np.ones(len(sides))])
    wanted = np.zeros(len(system))
    wanted[-1] = 1.0
    try:
        weights, distance = nnls(system, wanted)
    except RuntimeError:
        return None
    normal = system[:-2] @ weights
    if distance < _SEPARABLE or not length(normal):
        return None
    normal /= length(normal)
    inner, outer = (working @ normal).max(), (failed @ normal).min()
    return (normal, float(inner + outer) / 2) if inner < outer else None
