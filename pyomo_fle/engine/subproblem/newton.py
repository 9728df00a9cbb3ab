"""One quadratic program of the subproblem: the surrogate to second order at a point."""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.models.surrogate import Derivatives
from pyomo_fle.engine.numerics import matrices, qp
from pyomo_fle.engine.numerics.convexity import convexify
from pyomo_fle.engine.numerics.matrices import Mask, Matrix
from pyomo_fle.engine.numerics.qp import Rows
from pyomo_fle.engine.space.layout import Layout
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.subproblem.kinks import kink_rows
from pyomo_fle.engine.subproblem.merit import Goal

# Limits that keep the program's numbers within what an interior-point method resolves.
_STEEPEST_CURVATURE = 1e4
_PENALTY_RANGE = (1e-9, 1e6)
_ACTIVE = 1e-8
# Without this curvature, a variable that costs nothing would drift away from its limits for ever.
_INERTIA = 1e-9
_TOUCHING = 1e-3
# A multiplier at this share of its penalty means that its row is missed.
_ELASTIC = 0.99
_NESTED_KINKS = 3
_ROUNDING = 1e-15
# In diagonals of the box of steps.
_OUT_OF_REACH = 4.0


class Duals(NamedTuple):
    """What one quadratic program tells the next."""

    weights: Vector
    """Of the algebra's rows in the Lagrangian."""
    binding: Vector | None = None
    """For each row of the program, 1 or -1 if its upper or lower limit binds, else 0."""
    held: Mask | None = None
    elastic: bool = False
    """The constraints could not be met, so the weights are penalties rather than prices."""


class Direction(NamedTuple):
    step: Vector
    rows: Vector
    """The rows after the step, to first order."""
    duals: Duals

    def linearised(self, layout: Layout, start: Point) -> Point:
        return Point.of_columns(layout, start.x + self.step, start.columns, self.rows)


class Terms(NamedTuple):
    """The limits on the variables, and the price of violating each nonlinear constraint."""

    lower: Vector
    upper: Vector
    penalties: Vector


class NewtonProgram:
    """Its variables are in `scales`, its rows have unit length and its gradient is of order one."""

    def __init__(
        self, derivatives: Derivatives, goal: Goal, linear: Rows, duals: Duals, scales: Vector
    ) -> None:
        self._layout = layout = derivatives.layout
        self._point, self._jacobian = derivatives.point, derivatives.jacobian
        self._scales = self._with_kinks(scales)
        rows = self._rows(goal, linear)
        matrix = matrices.scaled(rows.matrix, columns=self._scales)
        lengths = matrices.row_norms(matrix)
        self._lengths = lengths = np.where(lengths > 0, lengths, 1.0)
        self._idle = matrices.row_norms(matrix) == 0
        self._constraints = Rows(
            matrices.scaled(matrix, rows=1 / lengths), rows.lower / lengths, rows.upper / lengths
        )
        gradient, hessian = expansion(derivatives, goal, duals.weights)
        gradient, hessian = gradient * self._scales, matrices.scaled(hessian, *[self._scales] * 2)
        curvature = matrices.largest(matrices.entries(hessian))
        self._unit = max(matrices.largest(gradient), curvature / _STEEPEST_CURVATURE) or 1.0
        self._hessian, pull = convexify(hessian / self._unit, *self._active(duals))
        self._gradient = gradient / self._unit + pull
        costless = np.append(~layout.feeds_a_box, np.zeros(len(layout.kink_columns), bool))
        if (costless := costless & (gradient == 0)).any():
            self._hessian = self._hessian + matrices.diagonal(_INERTIA * costless, layout.dense)
        self._weights = np.zeros(layout.algebra.shape[0])
        self._weights[0] = duals.weights[0]

    def _with_kinks(self, scales: Vector) -> Vector:
        """A kink's scale is how far its pieces can move."""
        layout = self._layout
        scales = np.append(scales, np.zeros(len(layout.kink_columns)))
        slopes = abs(self._jacobian[layout.piece_rows])
        for _ in range(_NESTED_KINKS if len(layout.kink_columns) else 0):
            np.maximum.at(scales, layout.size + layout.piece_kinks, slopes @ scales)
        return scales

    def _rows(self, goal: Goal, linear: Rows) -> Rows:
        """The nonlinear constraints, then the pieces of kinks, then the linear constraints."""
        layout, bodies = self._layout, matrices.finite(self._point.bodies)
        parts = [Rows(self._jacobian[layout.constraints], goal.lower - bodies, goal.upper - bodies)]
        if len(layout.kink_columns):
            parts.append(kink_rows(layout, goal, self._point, self._jacobian))
        if count := len(linear.lower):
            matrix = matrices.padded(linear.matrix, count, len(self._scales))
            parts.append(linear._replace(matrix=matrix))
        blocks, lowers, uppers = zip(*parts, strict=True)
        return Rows(matrices.stack(blocks), np.concatenate(lowers), np.concatenate(uppers))

    def _active(self, duals: Duals) -> tuple[Matrix, Vector]:
        """The rows and bounds that the previous step ended on, and the values that they need."""
        matrix, lower, upper = self._constraints
        known = duals.binding is not None and len(duals.binding) == len(lower)
        binding = np.asarray(duals.binding) if known else np.zeros(len(lower))
        targets = np.where(binding > 0, upper, lower)
        # Pulling toward a side that the point has left behind would not descend.
        touching = (binding != 0) & (binding * targets <= _TOUCHING)
        rows = np.flatnonzero((touching | (lower == upper)) & (np.abs(targets) <= 1))
        held = np.flatnonzero([] if duals.held is None else duals.held)
        shape = len(held), len(self._scales)
        bounds = matrices.from_entries(1.0, np.arange(len(held)), held, shape, self._layout.dense)
        return matrices.stack([matrix[rows], bounds]), np.append(targets[rows], np.zeros(len(held)))

    def solve(self, terms: Terms, overshoot: Point | None = None) -> Direction:
        """Find the step, correcting for the curvature that an `overshoot` met."""
        lower, upper, penalties = terms
        layout, x, count = self._layout, self._point.x, len(penalties)
        scales, free = self._scales[: layout.size], np.full(len(layout.kink_columns), np.inf)
        bounds = (
            np.append(np.maximum((lower - x) / scales, -1.0), -free),
            np.append(np.minimum((upper - x) / scales, 1.0), free),
        )
        penalties = np.where(
            self._idle[:count], 0.0, penalties * self._lengths[:count] / self._unit
        )
        penalties /= max(1.0, matrices.largest(penalties) / _PENALTY_RANGE[1])
        penalties = np.maximum(penalties, _PENALTY_RANGE[0])
        rows = self._reachable(self._remainders(overshoot))
        step, multipliers = qp.solve(self._hessian, self._gradient, rows, bounds, penalties)
        elastic = np.abs(multipliers[:count]) > _ELASTIC * penalties
        binding = np.where(np.abs(multipliers) > _ACTIVE, np.sign(multipliers), 0.0)
        weights = self._row_weights(multipliers * np.abs(binding) * self._unit / self._lengths)
        binding[:count][elastic] = 0.0
        step = step * self._scales
        slack = _ROUNDING * (np.abs(x) + 10 * scales)
        end = x + step[: layout.size]
        held = (end <= lower + slack) | (end >= upper - slack)
        return Direction(
            np.where(held, np.where(end - lower < upper - end, lower, upper), end) - x,
            self._point.rows + self._jacobian @ step,
            Duals(weights, binding, held, bool(elastic.any())),
        )

    def _remainders(self, overshoot: Point | None) -> Vector:
        """What the rows of the program gained at `overshoot` beyond first order."""
        layout, remainders = self._layout, np.zeros(len(self._lengths))
        if overshoot is not None:
            step = matrices.finite((overshoot.columns - self._point.columns)[layout.free_columns])
            extra = matrices.finite(overshoot.rows - self._point.rows - self._jacobian @ step)
            extra = np.append(extra[layout.constraints], extra[layout.piece_rows])
            remainders[: len(extra)] = extra
        return remainders / self._lengths

    def _reachable(self, remainders: Vector) -> Rows:
        """Limits that no step can reach are dropped or brought near: they would cost accuracy."""
        matrix, lower, upper = self._constraints
        far = _OUT_OF_REACH * np.sqrt(matrix.shape[1])
        lower, upper = np.minimum(lower - remainders, far), np.maximum(upper - remainders, -far)
        lower[(lower < -far) | self._idle] = -np.inf
        upper[(upper > far) | self._idle] = np.inf
        return Rows(matrix, lower, upper)

    def _row_weights(self, multipliers: Vector) -> Vector:
        layout, weights = self._layout, self._weights.copy()
        count = layout.constraints.stop - 1
        weights[layout.constraints] = multipliers[:count]
        np.add.at(weights, layout.piece_rows, multipliers[count : count + len(layout.piece_rows)])
        return weights


def expansion(derivatives: Derivatives, goal: Goal, weights: Vector) -> tuple[Vector, Matrix]:
    """The gradient of the goal's objective, and the Hessian of its Lagrangian."""
    layout, hessian = derivatives.layout, derivatives.hessian(weights)
    if goal.target is None or goal.units is None:
        return matrices.convert(derivatives.jacobian[:1], dense=True)[0], hessian
    kinks = np.zeros(len(layout.kink_columns))
    gradient = np.append((derivatives.point.x - goal.target) / goal.units**2, kinks)
    return gradient, hessian + matrices.diagonal(np.append(goal.units**-2, kinks), layout.dense)
