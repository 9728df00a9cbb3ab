"""Few feasible points around the iterate that move every group's inputs in every direction."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.space.layout import Layout
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.polytope import Polytope

_RANK_TOLERANCE = 1e-7
_WELL_COVERED = 0.5
_SWEEPS = 10
_ROUNDING = 1e-14
# A step that the sides cut to less than this share, both ways, starts from further inside.
_LEAST_ROOM = 0.3


class Spread(NamedTuple):
    """The points `base + multiples[i] * steps[i]` are feasible."""

    base: Vector
    multiples: Vector


def spread(polytope: Polytope, x: Vector, steps: Table) -> Spread:
    """A step goes the other way if a side blocks it. At a vertex, all start from further inside."""
    ahead, behind = polytope.rooms(x, steps)
    if (np.maximum(ahead, behind) < _LEAST_ROOM).any():
        scales = np.abs(steps).max(axis=0)
        x = polytope.repair(x + polytope.inward(x, scales))
        ahead, behind = polytope.rooms(x, steps)
    ahead, behind = np.minimum(ahead, 1.0), np.minimum(behind, 1.0)
    return Spread(x, np.where(ahead >= behind, ahead, -behind))


def shared_directions(layout: Layout, polytope: Polytope, centre: Point, units: Vector) -> Table:
    """One a row, in units. There are as many as the largest group has independent inputs."""
    if any(
        group.variables is not None and len(group.rows) == len(units) for group in layout.groups
    ):
        return polytope.axes(units).directions
    bases = sorted(_input_bases(layout, polytope, centre, units), key=len, reverse=True)
    directions = np.zeros((len(units), len(bases[0]) if bases else 0))
    for _ in range(_SWEEPS):
        changed = False
        for basis in bases:
            left, strengths, right = np.linalg.svd(basis @ directions, full_matrices=False)
            missing = np.where(strengths < _WELL_COVERED, 1 - strengths, 0.0)
            directions += basis.T @ (left * missing) @ right
            changed |= bool(missing.any())
        if not changed:
            break
    return directions.T


def _input_bases(layout: Layout, polytope: Polytope, centre: Point, units: Vector) -> list[Table]:
    """For each group, orthonormal rows that span the feasible moves that it can feel."""
    if not layout.groups:
        return []
    partials = layout.algebra.jacobian(centre.columns)[np.concatenate(layout.driving_rows)]
    slopes = partials[:, : layout.size].toarray() * units
    slopes[~np.isfinite(slopes)] = 1.0
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1), np.finfo(float).tiny)[:, None]
    moves = polytope.tangent(slopes.T, units)
    inward = (polytope.centre - centre.x) / units
    bases: list[Table] = []
    for block in np.split(moves, np.cumsum([len(r) for r in layout.driving_rows])[:-1], axis=1):
        if block.size:
            vectors, triangle, _ = qr(block, mode="economic", pivoting=True)
            vectors = vectors[:, np.abs(triangle.diagonal()) > _RANK_TOLERANCE]
            vectors[np.abs(vectors) < _ROUNDING] = 0.0
            signs = np.where(inward @ vectors < 0, -1.0, 1.0)
            bases.append(np.asarray(vectors * signs, float).T)
    return [basis for basis in bases if len(basis)]
