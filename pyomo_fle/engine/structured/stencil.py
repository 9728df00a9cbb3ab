"""Few feasible points around the iterate that move every group's inputs in every direction."""

import numpy as np
from scipy.linalg import qr

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.structured import matrices
from pyomo_fle.engine.structured.boxes import Point
from pyomo_fle.engine.structured.layout import Layout
from pyomo_fle.engine.structured.matrices import Table
from pyomo_fle.engine.structured.polytope import Polytope

_RANK_TOLERANCE = 1e-7
_WELL_COVERED = 0.5
_BARELY_COVERED = 0.1
_SWEEPS = 10
_ROUNDING = 1e-14


class Stencil:
    """Groups share points, so there are as many as the largest group has independent inputs."""

    def __init__(self, layout: Layout, polytope: Polytope, centre: Point, units: Vector) -> None:
        self._polytope, self._x, self._units = polytope, centre.x, units
        self._bases = self._input_bases(layout, centre)
        self.directions = self._shared_directions()
        """One a row, in units."""

    def _input_bases(self, layout: Layout, centre: Point) -> list[Table]:
        """For each group, orthonormal rows that span the feasible moves that it can feel."""
        if not layout.groups:
            return []
        partials = layout.algebra.jacobian(centre.columns)[np.concatenate(layout.driving_rows)]
        slopes = partials[:, : layout.size].toarray() * self._units
        slopes[~np.isfinite(slopes)] = 1.0
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1), np.finfo(float).tiny)[:, None]
        moves = self._polytope.tangent(slopes.T, self._units)
        inward = (self._polytope.centre - self._x) / self._units
        bases: list[Table] = []
        for block in np.split(moves, np.cumsum([len(r) for r in layout.driving_rows])[:-1], axis=1):
            if block.size:
                vectors, triangle, _ = qr(block, mode="economic", pivoting=True)
                vectors = vectors[:, np.abs(triangle.diagonal()) > _RANK_TOLERANCE]
                vectors[np.abs(vectors) < _ROUNDING] = 0.0
                signs = np.where(inward @ vectors < 0, -1.0, 1.0)
                bases.append(np.asarray(vectors * signs, float).T)
        return [basis for basis in bases if len(basis)]

    def _shared_directions(self) -> Table:
        """Add to the directions what each group misses, until none misses anything."""
        bases = sorted(self._bases, key=len, reverse=True)
        directions = np.zeros((len(self._x), len(bases[0]) if bases else 0))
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

    def points(self, directions: Table, spacing: float) -> list[Vector]:
        """One point for each direction, `spacing` away, and one more if the sides squeeze them.

        A point goes the other way if a side blocks it. If both ways are blocked, as at a vertex,
        it starts from a nearby interior point instead.
        """
        polytope, x, inward, points = self._polytope, self._x, None, []
        for step in spacing * self._units * directions:
            if polytope.room(x, step) >= 1:
                point = x + step
            elif polytope.room(x, -step) >= 1:
                point = x - step
            else:
                if inward is None:
                    inward = polytope.repair(x + polytope.inward(x, spacing * self._units))
                ahead, behind = (min(polytope.room(inward, way), 1.0) for way in (step, -step))
                point = inward + (ahead if ahead >= behind else -behind) * step
            points.append(polytope.repair(point))
        complete = len(directions) == len(self.directions)
        if inward is not None and complete and not self._covers(points):
            points.append(inward)
        return points

    def _covers(self, points: list[Vector]) -> bool:
        steps = (np.array(points) - self._x) / self._units
        steps /= matrices.largest(steps) or 1.0
        strengths = (np.linalg.svd(basis @ steps.T, compute_uv=False) for basis in self._bases)
        return all(strength[-1] > _BARELY_COVERED for strength in strengths)
