"""The Low-Eval step that finds where a failing region begins, and how its edge is tilted."""

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Report
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import Indices, Mask
from pyomo_fle.engine.space.edge import DEPTH
from pyomo_fle.engine.steps.context import Context

# Relative to the step that met the edge: the range in which each axis is searched for it.
_CROSSINGS = (DEPTH / 10, 0.1)
# A curved edge turns by about the length of a step, so its tilt is sought to a share of that.
_TILT_PRECISION, _MOST_BISECTIONS = 0.2, 15
# A failure is no stray one if the points this much further out fail too.
_FURTHER = (0.01, 0.02, 0.03, 0.04)


class EdgeStep:
    kind = StepKind.LOW
    name = "edge"

    def take(self, context: Context) -> Report:
        space, centre = context.space, context.iterate.centre
        failed = space.edge.latest_failure
        assert failed is not None
        edge = trace(context, centre, failed, length((failed - centre.x) / space.units))
        success = edge is not None and context.aim.merit(edge) < context.merit
        if edge is not None and success and not context.noise.random:
            context.iterate.move(edge)
        return Report(success)


def trace(context: Context, inside: Record, failed: Vector, scale: float) -> Record | None:
    """Put a wall on the edge between two points, if there is one, and return a point on it.

    `scale` is the length in units of the steps that the wall is to serve.
    """
    space, outward = context.space, failed - inside.x
    space.edge.dismiss()
    if not outward.any() or not all(_fails(context, [failed + f * outward])[0] for f in _FURTHER):
        return None
    edge = _bisect(context, inside, failed, DEPTH * scale)
    normal = _normal(context, edge.x, scale)
    if not normal @ outward > 0:
        return None
    if not len(space.edge):
        names = ", ".join(map(repr, space.named(normal)))
        context.gateway.note(f"A black box fails beyond an edge, in the direction of {names}.")
    space.edge.add(normal / length(normal * space.units), edge.x, scale)
    return context.archive.evaluate([edge.x])[0]


def _fails(context: Context, points: list[Vector]) -> Mask:
    records = context.archive.glance(points)
    return np.array([record.failed for record in records], bool)


def _bisect(context: Context, inside: Record, failed: Vector, depth: float) -> Record:
    """The last working point on the way to a failed one."""
    while length((failed - inside.x) / context.space.units) > depth:
        (middle,) = context.archive.glance([(inside.x + failed) / 2])
        if any(np.array_equal(middle.x, end) for end in (inside.x, failed)):
            break
        inside, failed = (inside, middle.x) if middle.failed else (middle, failed)
    return inside


def _normal(context: Context, base: Vector, scale: float) -> Vector:
    """A plane that cuts the axes through a point at the distances r has the normal 1 / r."""
    space = context.space
    variables, directions = space.polytope.axes(space.units)

    def fails(axes: Indices, distances: Vector) -> Mask:
        return _fails(context, list(base + directions[axes] * distances[:, None] * space.units))

    axes = np.arange(len(variables))
    near, far = (np.full(len(axes), share * scale) for share in _CROSSINGS)
    slopes = fails(axes, far).astype(float) - fails(axes, -far)
    axes = np.flatnonzero(slopes)
    if len(axes) > 1:
        # The distances are too short to measure from the edge, or from a step back along it.
        inside = base - DEPTH * scale / length(slopes) * (slopes @ directions) * space.units
        base = base if _fails(context, [inside])[0] else inside
        near, far = near[axes], far[axes]
        halvings = np.log2(
            np.log(_CROSSINGS[1] / _CROSSINGS[0]) / (_TILT_PRECISION * min(scale, 0.1))
        )
        for _ in range(min(int(halvings), _MOST_BISECTIONS)):
            middle = np.sqrt(near * far)
            failed = fails(axes, slopes[axes] * middle)
            near, far = np.where(failed, near, middle), np.where(failed, middle, far)
        slopes[axes] /= np.sqrt(near * far)
    return np.bincount(variables, slopes, len(base)) / space.units
