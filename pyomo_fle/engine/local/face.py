"""The constraints that hold at the iterate, and the ways along them and off them."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.models.local import LocalModel
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import Indices, Matrix, Table
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.steps.context import Context

# In units.
_TOUCHING = 1e-7
_RANK_TOLERANCE = 1e-6
# Aiming a little inside lets an inequality hold after few steps.
_OVERSHOOT = 1.01
# Where constraints conflict, one whose value is only an estimate has this weight.
_GIVES_WAY = 1e-3


class Face:
    """All directions are rows, in units."""

    def __init__(self, context: Context, model: LocalModel, *, walled: bool = True) -> None:
        self._context, self._model, space = context, model, context.space
        self.units, centre = space.units, context.iterate.estimate
        polytope, limits, reach = space.polytope, context.aim.limits, _TOUCHING * space.units
        self._dense = matrices.is_dense(model.jacobian)
        self._at_lower = centre.x - polytope.lower <= reach
        self._at_upper = polytope.upper - centre.x <= reach
        self._free = ~(self._at_lower | self._at_upper)
        self._slopes = matrices.scaled(model.jacobian[1:], columns=self.units)
        slack = np.minimum(centre.bodies - limits.lower, limits.upper - centre.bodies)
        touching = slack <= _TOUCHING * matrices.row_norms(self._slopes)
        self.active: Indices = np.flatnonzero(touching | (model.multipliers != 0))
        """The nonlinear constraints."""
        self._linear = polytope.within_reach(centre.x, reach)
        self.walls = space.edge.touching(centre.x) if walled else np.empty((0, len(centre.x)))
        sides = [polytope.rows.matrix[self._linear], self.walls]
        self._sides = [
            matrices.scaled(matrices.convert(s, self._dense), columns=self.units) for s in sides
        ]
        self._held, self._lengths = self._normals(self._slopes[self.active])

    def along(self, directions: Table) -> Table:
        """The part of each direction that keeps to the face."""
        normals, columns = self._held, (directions * self._free).T
        if normals.shape[0]:
            columns = columns - matrices.least_change(normals, normals @ columns)
        return columns.T

    def principal(self, directions: Table) -> tuple[Table, Vector]:
        """A basis of these within the face that separates the model's curvature, and that."""
        basis = self.along(directions)
        if len(basis) and (self._held.shape[0] or not self._is_orthonormal(basis)):
            _, strengths, basis = np.linalg.svd(basis, full_matrices=False)
            basis = basis[strengths > _RANK_TOLERANCE]
        if self._model.hessian is None or not len(basis):
            return basis, np.full(len(basis), np.nan)
        steps = basis * self.units
        curvatures, mixtures = np.linalg.eigh(
            matrices.finite(steps @ (self._model.hessian @ steps.T))
        )
        return mixtures.T @ basis, curvatures

    def exits(self) -> tuple[Table, Table]:
        """For each inequality that the boxes feel, a direction that leaves it and keeps the rest.

        With each come the multipliers of the nonlinear constraints that it keeps. Walls are left
        outward, to see whether they stand.
        """
        context, layout = self._context, self._context.space.layout
        limits, rows, centre = (
            context.aim.limits,
            context.space.polytope.rows,
            context.iterate.estimate,
        )
        normals, felt = self._held, layout.feeds_a_box
        ways = np.concatenate(
            [
                _inward(centre.bodies, limits.lower, limits.upper)[self.active],
                _inward(rows.matrix @ centre.x, rows.lower, rows.upper)[self._linear],
                np.ones(len(self.walls)),
            ]
        )
        left = np.flatnonzero(ways * (abs(normals) @ felt.astype(float)))
        bound = np.flatnonzero(felt & (self._at_lower ^ self._at_upper))
        moves, targets = (
            np.zeros((len(felt), len(left) + len(bound))),
            np.zeros((len(ways), len(left) + len(bound))),
        )
        targets[left, np.arange(len(left))] = ways[left]
        moves[bound, len(left) + np.arange(len(bound))] = np.where(self._at_lower[bound], 1.0, -1.0)
        if len(ways) and moves.size:
            whole = matrices.stack([self._slopes[self.active], *self._sides])
            targets -= (whole @ moves) / self._lengths[:, None]
            moves += matrices.least_change(normals, targets)
        kept = np.tile(self._model.multipliers, (moves.shape[1], 1))
        own = np.flatnonzero(left < len(self.active))
        kept[own, self.active[left[own]]] = 0.0
        return (moves / np.maximum(np.linalg.norm(moves, axis=0), _RANK_TOLERANCE)).T, kept

    def correction(self, point: Point, jacobian: Matrix) -> Vector:
        """A Newton step onto the nonlinear constraints that the point violates."""
        limits = self._context.aim.limits
        inside = limits.tightened(self._context.noise.margins * (limits.violations(point) > 0))
        misses = np.clip(point.bodies, inside.lower, inside.upper) - point.bodies
        misses = np.where(limits.lower < limits.upper, _OVERSHOOT * misses, misses)
        rows = np.union1d(self.active, np.flatnonzero(misses))
        slopes = matrices.convert(jacobian[1 + rows], self._dense)
        normals, lengths = self._normals(matrices.scaled(slopes, columns=self.units))
        targets = np.append(misses[rows], np.zeros(len(lengths) - len(rows))) / lengths
        weights = np.ones(len(lengths))
        weights[: len(rows)][self._context.noise.random_rows[1 + rows]] = _GIVES_WAY
        step = matrices.least_change(
            matrices.scaled(normals, rows=weights), weights * matrices.finite(targets)
        )
        return matrices.finite(step) * self.units

    def _normals(self, slopes: Matrix) -> tuple[Matrix, Vector]:
        """These and the sides, in the free variables and of length one, and their own lengths."""
        stacked = matrices.stack([slopes, *self._sides])
        stacked = matrices.scaled(stacked, columns=self._free.astype(float))
        lengths = matrices.row_norms(stacked)
        lengths[lengths == 0] = 1.0
        return matrices.scaled(stacked, rows=1 / lengths), lengths

    @staticmethod
    def _is_orthonormal(basis: Table) -> bool:
        return bool(np.allclose(basis @ basis.T, np.eye(len(basis))))


def _inward(bodies: Vector, lower: Vector, upper: Vector) -> Vector:
    """The sign of a move off the nearer limit, or 0 for an equality."""
    return np.where(lower == upper, 0.0, np.where(bodies - lower < upper - bodies, 1.0, -1.0))
