"""The hypervolume that a point would add to a front, for many points at once.

What the front does not dominate is cut into boxes by a sweep along the third objective, as in
Yang, Emmerich, Deutz and Fonseca, "Computing 3-D expected hypervolume improvement and related
integrals in asymptotically optimal time" (2017).
"""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table


class Boxes(NamedTuple):
    """Disjoint boxes, one a row, that fill what lies below a reference and is not dominated."""

    lower: Table
    upper: Table

    def gains(self, values: Table) -> Vector:
        """The side of a cube with the volume that each row of values would add.

        A row that adds none gets minus its distance from doing so, which gives a search a slope.
        """
        sides = self.upper.T[:, None, :] - np.maximum(
            self.lower.T[:, None, :], values.T[:, :, None]
        )
        volumes = np.maximum(sides, 0.0).prod(axis=0).sum(axis=1)
        depths = np.minimum(sides.min(axis=0).max(axis=1), 0.0)
        return np.asarray(volumes ** (1 / len(sides)) + depths)


def undominated(front: Table, reference: Vector) -> Boxes:
    """For two or three objectives, all minimised."""
    count = len(reference)
    # Two objectives are three of which the last is the same at every point.
    points = np.pad(front[(front < reference).all(axis=1)], [(0, 0), (0, 3 - count)])
    right, top, end = np.append(reference, 1.0)[:3]
    # A strip has a left and a right side, a top, and the place in the sweep where it began.
    strips, boxes = [(-np.inf, right, top, -np.inf)], []
    for x, y, z in points[points[:, 2].argsort()].tolist():
        cut = [strip for strip in strips if strip[1] > x and strip[2] > y]
        if not cut:
            continue
        first = strips.index(cut[0])
        left, _, top, _ = cut[0]
        remains = [(left, x, top, z)] * (left < x) + [(x, cut[-1][1], y, z)]
        strips[first : first + len(cut)] = remains
        boxes += [(*strip, z) for strip in cut if count == 3]
    left, right, top, begin, finish = np.transpose(boxes + [(*strip, end) for strip in strips])
    lower = np.column_stack([left, np.full(len(left), -np.inf), begin])
    upper = np.column_stack([right, top, finish])
    solid = (lower < upper).all(axis=1)
    return Boxes(lower[solid, :count], upper[solid, :count])
