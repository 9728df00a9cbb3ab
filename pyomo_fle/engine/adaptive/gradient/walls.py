"""Planes that stand for the edge of a region in which the black box fails."""

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.gradient.direction import Direction, HalfSpaces
from pyomo_fle.engine.adaptive.gradient.frame import Frame, Indices, Matrix, Trial, length
from pyomo_fle.engine.adaptive.gradient.line_search import Found

_MOST_WALLS = 20
# Distances relative to the step that met the edge: how near to it a point is brought, and the
# range in which the axes through that point are searched for it.
_DEPTH = 1e-4
_CROSSINGS = (1e-7, 0.1)
_CROSSING_BISECTIONS = 13
_SHORTEST_SCALE = 0.01
# A failure is no stray one if the points this much further out fail too.
_FURTHER = (0.01, 0.02, 0.03, 0.04)


class Walls:
    def __init__(self, size: int) -> None:
        self._normals: Matrix = np.empty((0, size))
        self._points: Matrix = np.empty((0, size))
        self._turn: Vector = np.zeros(size)
        self._was_blocked = False

    def __len__(self) -> int:
        return len(self._normals)

    def around(self, point: Vector) -> HalfSpaces:
        """The walls, less those that this working point proves wrong."""
        offsets = self._points - point
        room = (self._normals * offsets).sum(axis=1)
        standing = room >= -_DEPTH * np.abs(offsets).sum(axis=1)
        self._normals, self._points = self._normals[standing], self._points[standing]
        return HalfSpaces(self._normals, np.maximum(room[standing], 0.0))

    def take_turn(self) -> Vector:
        """How the walls' push has changed: the metric learns the edge's curvature from that."""
        turn, self._turn = self._turn, np.zeros_like(self._turn)
        return turn

    def explain(self, frame: Frame, direction: Direction, found: Found) -> Found:
        """Look for an edge once failures have ended two searches in a row, or all of one."""
        repeated, self._was_blocked = self._was_blocked, found.failed is not None
        if found.failed is None or (found.best and not repeated):
            return found
        self._was_blocked = False
        inside, failed = found.best or frame.centre, found.failed.point
        scale = max(length(failed - frame.centre.point), _SHORTEST_SCALE * length(direction.step))
        edge = self._survey(frame, inside, failed, scale)
        if edge is None:
            return found
        return Found(edge if edge.value < inside.value else found.best, edge)

    def follow(self, frame: Frame, direction: Direction) -> Found | None:
        """If a step along the walls fails, the edge curves: find it again from further inside."""
        if not direction.push.any():
            return None
        centre, scale, force = frame.centre, length(direction.step), length(direction.push)
        (aim,) = frame.evaluate([centre.point + direction.step])
        if not aim.failed:
            return None
        (inside,) = frame.evaluate([aim.point - direction.push * (scale / force)])
        edge = self._survey(frame, centre if inside.failed else inside, aim.point, scale)
        if edge is None:
            return None
        if not inside.failed:
            self._turn = force * self._normals[-1] - direction.push
        return Found(edge if edge.value < centre.value else None, edge)

    def _survey(self, frame: Frame, inside: Trial, failed: Vector, scale: float) -> Trial | None:
        """Put a wall on the edge between two points, if there is one, and return a point on it."""
        outward = failed - inside.point
        if not all(frame.evaluate([failed + each * outward])[0].failed for each in _FURTHER):
            return None
        edge = _bisect(frame, inside, failed, _DEPTH * scale)
        (base,) = frame.evaluate([edge.point - outward * (_DEPTH * scale / length(outward))])
        normal = _normal(frame, (edge if base.failed else base).point, scale)
        if not normal @ outward > 0:
            return None
        self._normals = np.vstack([self._normals, normal / length(normal)])[-_MOST_WALLS:]
        self._points = np.vstack([self._points, edge.point])[-_MOST_WALLS:]
        return edge


def _bisect(frame: Frame, inside: Trial, failed: Vector, depth: float) -> Trial:
    """The last working point on the way to a failed one."""
    while length(failed - inside.point) > depth:
        (middle,) = frame.evaluate([(inside.point + failed) / 2])
        if any(np.array_equal(middle.point, end) for end in (inside.point, failed)):
            break
        inside, failed = (inside, middle.point) if middle.failed else (middle, failed)
    return inside


def _normal(frame: Frame, base: Vector, scale: float) -> Vector:
    """A plane that cuts the axes through `base` at the distances r has the normal 1 / r."""

    def fails(axes: Indices, distances: Vector) -> NDArray[np.bool_]:
        return np.isnan(frame.values_along_axes(base, axes, base[axes] + distances))

    axes = np.arange(len(base))
    near, far = (np.full(len(base), share * scale) for share in _CROSSINGS)
    normal: Vector = fails(axes, far).astype(float) - fails(axes, -far)
    axes = np.flatnonzero(normal)
    if len(axes) > 1:
        near, far = near[axes], far[axes]
        for _ in range(_CROSSING_BISECTIONS):
            middle = np.sqrt(near * far)
            failed = fails(axes, normal[axes] * middle)
            near, far = np.where(failed, near, middle), np.where(failed, middle, far)
        normal[axes] /= far
    return normal
