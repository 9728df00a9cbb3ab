"""Where to sample noisy boxes: far enough for the slope to show, near enough for a quadratic."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.structured import matrices
from pyomo_fle.engine.structured.matrices import Mask, Table
from pyomo_fle.engine.structured.surrogate import Derivatives
from pyomo_fle.engine.structured.workspace import Workspace

WIDEST_SPACING = 0.3
NARROWEST_SPACING = 1e-6
# Over this many times sqrt(noise / curvature), the curvature stands well clear of the noise.
SPACING_FACTOR = 6.0
# In deviations of the noise.
_CLEAR_EFFECT = 2.0


def survey(work: Workspace, shape: Table | None, widest: float) -> None:
    """Evaluate randomly turned stencils that fill the workers.

    `shape` is the curvature in units of the noise, in the variables' units. It shortens the steep
    directions.
    """
    stencil, rng, points = work.stencil(), work.search.rng, []
    count = len(stencil.directions)
    lengths, axes = np.full(count, widest), np.eye(count)
    if shape is not None and len(shape) == count:
        curvatures, axes = np.linalg.eigh(shape)
        lengths = SPACING_FACTOR / np.maximum(curvatures, np.finfo(float).tiny) ** 0.25
        lengths = np.clip(lengths, min(NARROWEST_SPACING, widest), widest)
    for _ in range(max(1, work.search.gateway.width // count) if count else 0):
        turn = np.linalg.qr(rng.standard_normal((count, count)))[0] * rng.choice([-1, 1], count)
        steps = turn @ (axes * lengths).T @ stencil.directions
        longest = float(lengths.max())
        points += stencil.points(steps / longest, longest)
    work.evaluate(points)


def squared_shape(
    work: Workspace, derivatives: Derivatives, importance: Vector, deviations: Vector
) -> Table:
    """The square of the boxes' curvature over their noise, along the stencil's directions.

    Outputs count by their `importance` to the Lagrangian.
    """
    layout, directions = work.layout, work.stencil().directions * work.units
    total, counted = np.zeros((len(directions), len(directions))), 0
    for group, model in zip(layout.groups, work.surrogate.models, strict=True):
        weights = importance[group.outputs]
        weights = weights if (weights * deviations[group.outputs]).any() else np.ones(len(weights))
        if noise := float(np.linalg.norm(weights * deviations[group.outputs])):
            moves = derivatives.jacobian[group.rows][:, : layout.size] @ directions.T
            curvatures = moves.T @ model.hessians @ moves * (weights / noise)[:, None, None]
            total += (curvatures @ curvatures).sum(axis=0)
            counted += 1
    return matrices.finite(total / max(counted, 1))


def longest_spacing(shape: Table) -> float:
    """What the curvature allows along the flattest direction."""
    flattest = float(np.linalg.eigvalsh(shape).min(initial=np.inf))
    return float(SPACING_FACTOR / max(flattest, np.finfo(float).tiny) ** 0.25)


def drowned_variables(
    work: Workspace, derivatives: Derivatives, weights: Vector, deviations: Vector
) -> Mask:
    """Those that change the boxes' part in the Lagrangian less than its noise, over a survey."""
    layout, steps = work.layout, WIDEST_SPACING * work.units
    importance = np.abs(derivatives.sensitivities(weights)[layout.outputs])
    importance = importance if importance.any() else np.ones(len(importance))
    squares = np.zeros(layout.size)
    for group, model in zip(layout.groups, work.surrogate.models, strict=True):
        if noise := float(np.linalg.norm((importance * deviations)[group.outputs])):
            moves = (
                matrices.convert(derivatives.jacobian[group.rows], dense=True)[:, : layout.size]
                * steps
            )
            effects = (
                np.abs(model.gradients @ moves)
                + np.abs(((model.hessians @ moves) * moves).sum(axis=1)) / 2
            )
            squares += (importance[group.outputs] / noise) ** 2 @ effects**2
    return np.asarray((squares < _CLEAR_EFFECT**2) & _noisy_inputs(work, deviations))


def _noisy_inputs(work: Workspace, deviations: Vector) -> Mask:
    """The variables that reach a noisy output."""
    layout, reached = work.layout, np.zeros(work.layout.algebra.shape[1], bool)
    for group, rows in zip(layout.groups, layout.driving_rows, strict=True):
        if deviations[group.outputs].any():
            reached[layout.algebra.pattern[rows].indices] = True
    return reached[: layout.size]
