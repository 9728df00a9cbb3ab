"""Minimising the surrogate in the trust region, by sequential quadratic programming.

It costs no evaluation, so it is solved accurately: Gauss-Newton and the methods for sums of
absolute values and maxima are its first iteration.
"""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.models.surrogate import Derivatives, Surrogate
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.qp import Rows
from pyomo_fle.engine.space.edge import HalfSpaces
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.polytope import Polytope
from pyomo_fle.engine.subproblem.merit import Goal, Merit
from pyomo_fle.engine.subproblem.newton import Direction, Duals, NewtonProgram, Terms, expansion

_BACKTRACKS = 12
_BACKTRACK = 0.35
_SUFFICIENT = 1e-3
_REACH_GROWTH = 10.0
_CLOSE_REACH, _SHORTEST_REACH = 1e-4, 1e-13
_TOO_SHORT_TO_JUDGE = 3e-7
# The iteration ends once a step is this small a share of the way so far.
_SETTLED = 1e-3
# A weight is this many times its multiplier, and at least this share of the largest.
_ABOVE_MULTIPLIER = 2.0
_LEAST_WEIGHT = 0.05
_LEAST_LEVEL = 0.1
# A constraint with no slope is scaled by this share of its distance from its limit.
_FLATTEST = 1e-3
_SIMILAR_SCALES = 4.0
_UNRESOLVED = 1e-9
_NUDGE = 1e-10
_RUNAWAY = 1e6


class Region(NamedTuple):
    """The variables that feed a black box may move by `widths`, and the others freely."""

    radius: float
    units: Vector
    widths: Vector
    walls: HalfSpaces
    """On the whole step from the start."""
    bounds: tuple[Vector, Vector]
    """Tighter than the model's own."""
    iterations: int = 40


class Proposal(NamedTuple):
    start: Point
    end: Point
    merit: Merit
    duals: Duals
    settled: bool
    """The end is a stationary point, rather than where the iterations ran out."""

    @property
    def gain(self) -> float:
        return self.merit(self.start) - self.merit(self.end)


class Subproblem:
    def __init__(
        self, surrogate: Surrogate, polytope: Polytope, goal: Goal, x: Vector, units: Vector
    ) -> None:
        self._surrogate, self._polytope, self._goal, self._units = surrogate, polytope, goal, units
        self.start = surrogate.at(x)
        self.derivatives = self._differentiate(self.start)
        self._plain = np.zeros(surrogate.layout.algebra.shape[0])
        self._plain[0] = goal.target is None
        self.slopes, self.scales = self._scales()
        """How much the objective and each constraint change over one unit of the variables: to
        first order, and with the objective's curvature."""

    def _differentiate(self, point: Point) -> Derivatives:
        """Where a slope is infinite, as that of a root at zero, take it just inside."""
        derivatives = Derivatives(self._surrogate, point)
        if derivatives.defined:
            return derivatives
        inward = self._polytope.inward(point.x, _NUDGE * self._units)
        nudged = self._surrogate.at(point.x + (inward if inward.any() else _NUDGE * self._units))
        derivatives = Derivatives(self._surrogate, nudged)
        derivatives.point = point
        return derivatives

    def _scales(self) -> tuple[Vector, Vector]:
        layout, jacobian = self._surrogate.layout, self.derivatives.jacobian
        sizes = np.append(self._units, np.zeros(len(layout.kink_columns)))
        if len(layout.kink_columns):
            sizes[layout.size :] = np.abs(matrices.finite(self.start.columns[layout.kink_columns]))
            slopes = abs(jacobian[layout.piece_rows]) @ sizes
            np.maximum.at(sizes, layout.size + layout.piece_kinks, slopes)
        rows = matrices.row_norms(matrices.scaled(jacobian[layout.constraints], columns=sizes))
        rows = np.maximum(rows, _FLATTEST * self._distances())
        gradient, hessian = expansion(self.derivatives, self._goal, self._plain)
        curvatures = matrices.entries(matrices.scaled(hessian, sizes, sizes))
        slope, rows = float(np.linalg.norm(gradient * sizes)), np.where(rows > 0, rows, 1.0)
        objective = max(slope, matrices.largest(curvatures)) or 1.0
        return np.append(max(slope, _FLATTEST * objective), rows), np.append(objective, rows)

    def _distances(self) -> Vector:
        """Of each constraint from its nearer limit."""
        bodies, goal = self.start.bodies, self._goal
        return matrices.finite(np.minimum(np.abs(bodies - goal.lower), np.abs(bodies - goal.upper)))

    def keep_scales(self, earlier: Vector) -> None:
        """Penalties that followed every change of slope would let a compromise drift for ever."""
        similar = np.abs(np.log(self.scales / earlier)) < np.log(_SIMILAR_SCALES)
        self.scales = np.where(similar, earlier, self.scales)

    def solve(self, region: Region, stiffness: float, duals: Duals | None) -> Proposal:
        """Violations cost `stiffness` times as much as the objective, each in its own scale."""
        x, limited = self.start.x, self._surrogate.layout.feeds_a_box
        width = np.where(limited, region.widths, np.inf)
        penalties = stiffness * self.scales[0] / self.scales[1:]
        lower, upper = (
            self._polytope.clip(np.clip(x + side, *region.bounds)) for side in (-width, width)
        )
        terms = Terms(lower, upper, penalties)
        duals = Duals(self._plain) if duals is None or duals.elastic else duals._replace(held=None)
        visited, merit, reach = [self.start], Merit(self._goal, 0 * penalties), region.radius
        for iteration in range(region.iterations):
            point = visited[-1]
            derivatives = self._differentiate(point) if iteration else self.derivatives
            units = np.maximum(region.units, np.where(limited, 0.0, np.abs(point.x)))
            scales, linear = np.minimum(reach * units, 2 * width), self._linear(point, region)
            program = NewtonProgram(derivatives, self._goal, linear, duals, scales)
            direction = program.solve(terms)
            merit = self._merit(direction.duals, merit, forget=duals.elastic)
            duals, length = direction.duals, matrices.largest(direction.step / units)
            promised = merit(point) - merit(direction.linearised(self._surrogate.layout, point))
            better = self._line_search(point, direction, promised, merit, program, terms)
            if better is None and not iteration and reach > _CLOSE_REACH:
                # A program that is scaled to a wide region cannot resolve a very short step.
                reach = _CLOSE_REACH
                continue
            if better is None:
                gained = merit(self.start) - merit(point)
                noise = _UNRESOLVED * self.scales[0] * reach + merit.rounding(point) / _SETTLED
                settled = abs(promised) <= noise + _SETTLED * gained or length < _TOO_SHORT_TO_JUDGE
                break
            visited.append(better)
            travelled = matrices.largest((better.x - x) / region.units)
            moved = matrices.largest((better.x - point.x) / units)
            settled = length <= _SETTLED * min(travelled, reach) or length < _SHORTEST_REACH
            if settled or travelled > _RUNAWAY or moved < _SHORTEST_REACH:
                break
            reach = _REACH_GROWTH * min(moved, 1.0)
        end = visited[-1]
        merit = self._merit(duals, merit, forget=True).favouring(self.start, end)
        if len(visited) > 1 and merit(end) >= merit(self.start):
            # The weights changed on the way, and under the last ones it led uphill.
            settled = matrices.largest((end.x - x) / region.units) < _TOO_SHORT_TO_JUDGE
            end = min(visited, key=merit)
        return Proposal(self.start, end, merit, duals, settled)

    def _linear(self, point: Point, region: Region) -> Rows:
        """A step's linear constraints, and last the walls. Rounding must not bar a null step."""
        matrix, lower, upper = self._polytope.around(point.x, np.ones(len(point.x)))
        matrix = matrices.convert(matrix, self._surrogate.layout.dense)
        unequal = self._polytope.rows.lower < self._polytope.rows.upper
        normals, room = region.walls
        if len(room):
            matrix = matrices.stack(
                [matrix, matrices.convert(normals, self._surrogate.layout.dense)]
            )
            unequal = np.append(unequal, np.ones(len(room), bool))
            lower = np.append(lower, np.full(len(room), -np.inf))
            upper = np.append(upper, room - normals @ (point.x - self.start.x))
        return Rows(
            matrix,
            np.where(unequal, np.minimum(lower, 0), 0),
            np.where(unequal, np.maximum(upper, 0), 0),
        )

    def _merit(self, duals: Duals, previous: Merit, forget: bool) -> Merit:
        prices = np.abs(duals.weights[self._surrogate.layout.constraints])
        level = max(matrices.largest(prices * self.scales[1:]), _LEAST_LEVEL * self.slopes[0])
        weights = prices * (1.0 if duals.elastic else _ABOVE_MULTIPLIER)
        weights = np.maximum(
            weights, _LEAST_WEIGHT * level / np.maximum(self.scales[1:], self._distances())
        )
        if not forget:
            weights = np.maximum(weights, (weights + previous.weights) / 2)
        return Merit(self._goal, weights)

    def _line_search(
        self,
        point: Point,
        direction: Direction,
        promised: float,
        merit: Merit,
        program: NewtonProgram,
        terms: Terms,
    ) -> Point | None:
        """Backtrack along an arc that follows the constraints."""
        value, step = merit(point), direction.step
        length, bend = 1.0, np.zeros_like(step)
        correctable = len(terms.penalties) or len(self._surrogate.layout.kink_columns)
        for _ in range(_BACKTRACKS if step.any() else 0):
            x = self._polytope.repair(
                np.clip(point.x + length * step + length**2 * bend, terms.lower, terms.upper)
            )
            trial = self._surrogate.at(x)
            gain = value - merit(trial)
            if gain > 0 and gain >= _SUFFICIENT * length * promised:
                return trial
            if length * promised <= merit.rounding(point):
                break
            if correctable and np.isfinite(gain):
                bend, correctable = program.solve(terms, trial).step - step, False
            else:
                length *= _BACKTRACK
        return None
