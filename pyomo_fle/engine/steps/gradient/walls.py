"""Following the edge of a failing region, whose curvature the metric learns like a constraint's."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.steps.edge import trace
from pyomo_fle.engine.steps.gradient.direction import Direction
from pyomo_fle.engine.steps.gradient.frame import Frame, Trial
from pyomo_fle.engine.steps.gradient.line_search import Found

# Of the step that met the edge, and in units.
_SHORTEST_SCALE, _LONGEST_SCALE = 0.01, 0.1


class WallFollower:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._turn: Vector = np.zeros(len(frame.units))
        self._was_blocked = False

    def take_turn(self) -> Vector:
        """How the walls' push has changed since this was last asked."""
        turn, self._turn = self._turn, np.zeros_like(self._turn)
        return turn

    def explain(self, direction: Direction, found: Found) -> Found:
        """Look for an edge once failures have ended two searches in a row, or all of one."""
        repeated, self._was_blocked = self._was_blocked, found.failed is not None
        if found.failed is None or (found.best and not repeated):
            return found
        if self._frame.context.space.open_bounds.may_explain(found.failed.record.x):
            return found
        self._was_blocked, centre = False, self._frame.centre
        inside, distance = found.best or centre, length(found.failed.point - centre.point)
        edge = self._trace(
            inside, found.failed, max(distance, _SHORTEST_SCALE * length(direction.step))
        )
        if edge is None:
            return found
        return Found(edge if edge.value < inside.value else found.best, edge)

    def follow(self, direction: Direction) -> Found | None:
        """If a step along the walls fails, the edge curves: find it again from further inside."""
        if not direction.push.any():
            return None
        frame = self._frame
        centre, force = frame.centre, length(direction.push)
        # Along a flat objective a step can be any length, and would leave the edge far behind.
        scale = min(length(direction.step), _LONGEST_SCALE)
        (aim,) = frame.evaluate([centre.point + direction.step * (scale / length(direction.step))])
        if not aim.failed:
            return None
        (inside,) = frame.evaluate([aim.point - direction.push * (scale / force)])
        edge = self._trace(centre if inside.failed else inside, aim, scale)
        if edge is None:
            return None
        if not inside.failed:
            normal = frame.context.space.edge.around(edge.record.x).normals[-1] * frame.units
            self._turn = force * normal / length(normal) - direction.push
        return Found(edge if edge.value < centre.value else None, edge)

    def _trace(self, inside: Trial, failed: Trial, scale: float) -> Trial | None:
        edge = trace(self._frame.context, inside.record, failed.record.x, scale)
        return None if edge is None else self._frame.trial(edge)
