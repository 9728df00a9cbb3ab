"""The bounds and the linear constraints, which hold at every evaluated point."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics import matrices, qp
from pyomo_fle.engine.numerics.matrices import EPSILON, Indices, Table
from pyomo_fle.engine.numerics.qp import Rows
from pyomo_fle.engine.space import interior

_ROUNDING = 8 * EPSILON
# In units: below this, a variable's own size no longer tightens the rounding allowed.
_SMALL = 0.01
_REPAIRS, _FREEING_REPAIR = 6, 2
# How much longer than the room it gains a move into the interior may be.
_LONGEST_DETOUR = 1e4
_PARALLEL = 1e-12
_TINY = 1e-99
_RANK_TOLERANCE = 1e-10


class Axes(NamedTuple):
    """A basis of the moves that keep the equalities, in units."""

    variables: Indices
    """Each direction moves one of these by 1, and none of the others."""
    directions: Table


class Polytope:
    """Its rows have unit length in the variables' first `units`. Implied equalities are stated."""

    def __init__(self, problem: Problem, units: Vector, tolerance: float) -> None:
        self.lower, self.upper, self._units = problem.lower.copy(), problem.upper.copy(), units
        self._dense = problem.size + len(problem.linear) <= matrices.LARGEST_DENSE
        self.rows = Rows(np.empty((0, problem.size)), np.empty(0), np.empty(0))
        margin = np.minimum(units, (self.upper - self.lower) / 2)
        self.centre: Vector = np.clip(problem.start, self.lower + margin, self.upper - margin)
        """A point off every side that can be left."""
        self.equalities: Indices = np.empty(0, np.intp)
        if problem.linear:
            self._analyse(problem, tolerance)
        self._sizes = abs(self.rows.matrix)

    def _analyse(self, problem: Problem, tolerance: float) -> None:
        units, matrix = self._units, matrices.convert(problem.matrix, dense=False)
        lengths = matrices.row_norms(matrices.scaled(matrix, columns=units))
        lengths[lengths == 0] = 1.0
        matrix = matrices.scaled(matrix, rows=1 / lengths)
        self.rows = Rows(matrix, problem.linear.lower / lengths, problem.linear.upper / lengths)
        step = interior.least_violated(problem, units, self.around(problem.start, units), tolerance)
        inside = problem.clip(problem.start + units * step)
        rows = self.around(inside, units)
        step, pinned = interior.relative_interior(
            Rows(
                matrices.stack([rows.matrix, matrices.diagonal(np.ones(problem.size), False)]),
                np.append(np.minimum(rows.lower, 0), (self.lower - inside) / units),
                np.append(np.maximum(rows.upper, 0), (self.upper - inside) / units),
            )
        )
        _pin(self.rows.lower, self.rows.upper, matrix @ inside, pinned[: len(lengths)])
        _pin(self.lower, self.upper, inside, pinned[len(lengths) :])
        self.rows = self.rows._replace(matrix=matrices.convert(matrix, self._dense))
        self.equalities = np.flatnonzero(self.rows.lower == self.rows.upper)
        self.centre = self._onto_equalities(self.clip(inside + units * step))

    def around(self, x: Vector, scales: Vector) -> Rows:
        """The linear constraints on a step from `x`, measured in `scales`."""
        bodies = self.rows.matrix @ x
        matrix = matrices.scaled(self.rows.matrix, columns=scales)
        return Rows(matrix, self.rows.lower - bodies, self.rows.upper - bodies)

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def contains(self, x: Vector) -> bool:
        return np.array_equal(self.clip(x), x) and not self._misses(x).any()

    def project(self, x: Vector) -> Vector:
        """Onto the bounds, and from there the shortest way onto the linear constraints."""
        x = self.clip(x)
        if not self._misses(x).any():
            return x
        scales = self._units * matrices.largest(self._misses(x))
        return self.repair(x + self._shortest(x, scales, np.zeros(len(x)), 0.0, np.inf))

    def repair(self, x: Vector) -> Vector:
        """Move a nearly feasible point onto the constraints, to rounding."""
        x = self.clip(x)
        if not self._misses(x).any():
            return x
        active = self.rows.lower == self.rows.upper
        for attempt in range(_REPAIRS):
            if not (misses := self._misses(x)).any():
                return x
            active |= misses != 0
            # Variables stay on their bounds if the others can do the job.
            free = (
                (self.lower < x) & (x < self.upper)
                if attempt != _FREEING_REPAIR
                else self.lower < self.upper
            )
            rows = np.flatnonzero(active)
            x = self.clip(x - self._change(rows, self._units * free, misses[rows]))
        if not self._misses(x).any():
            return x
        step = self._onto_equalities(x) - self.centre
        return self.clip(self.centre + min(self.rooms(self.centre, step[None])[0][0], 1.0) * step)

    def tangent(self, directions: Table, units: Vector) -> Table:
        """The part of each column, a step in `units`, that keeps the equalities."""
        free = self.lower < self.upper
        directions = directions * free[:, None]
        if len(equal := self.equalities):
            matrix = matrices.scaled(self.rows.matrix[equal], columns=units * free)
            matrix = matrices.scaled(matrix, rows=1 / np.maximum(matrices.row_norms(matrix), _TINY))
            directions = directions - matrices.least_change(matrix, matrix @ directions)
        return directions

    def axes(self, units: Vector) -> Axes:
        """Each direction moves few variables, so that the history stores its points compactly."""
        free = np.flatnonzero(self.lower < self.upper)
        basics, responses = free[:0], np.empty((0, len(free)))
        if len(self.equalities) and len(free):
            matrix = matrices.convert(self.rows.matrix[self.equalities], dense=True)[:, free]
            matrix = matrix * units[free]
            matrix /= np.maximum(matrices.row_norms(matrix), _TINY)[:, None]
            triangle, order = qr(matrix, mode="r", pivoting=True)
            rank = int((np.abs(triangle.diagonal()) > _RANK_TOLERANCE).sum())
            basics, free = free[order[:rank]], free[order[rank:]]
            responses = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:])
        directions = np.zeros((len(free), len(units)))
        directions[np.arange(len(free)), free], directions[:, basics] = 1.0, -responses.T
        return Axes(free, directions)

    def within_reach(self, x: Vector, extents: Vector) -> Indices:
        """The rows that a step of up to these sizes could meet."""
        if not len(self.rows.lower):
            return self.equalities
        bodies = self.rows.matrix @ x
        slack = np.minimum(bodies - self.rows.lower, self.rows.upper - bodies)
        return np.flatnonzero(slack <= self._sizes @ extents)

    def rooms(self, x: Vector, steps: Table) -> tuple[Vector, Vector]:
        """The largest multiples of tangent steps that the inequalities allow, ahead and behind."""
        bodies = np.append(x, self.rows.matrix @ x)
        rates = np.hstack([steps, (self.rows.matrix @ steps.T).T])
        lower = np.append(self.lower, self.rows.lower)
        upper = np.append(self.upper, self.rows.upper)
        # A step along a side leaves it by rounding alone.
        lengths = np.abs(steps / self._units).max(axis=1, initial=0.0)[:, None]
        sizes = np.append(self._units, np.ones(len(self.rows.lower)))
        rates[(np.abs(rates) <= _PARALLEL * lengths * sizes) | (lower == upper)] = 0.0
        up, down = np.maximum(upper - bodies, 0.0), np.maximum(bodies - lower, 0.0)
        ahead, behind = (
            np.fmin.reduce(gaps / np.abs(rates), axis=1, initial=np.inf)
            for gaps in (np.where(rates > 0, up, down), np.where(rates > 0, down, up))
        )
        return ahead, behind

    def inward(self, x: Vector, scales: Vector) -> Vector:
        """The shortest step to a point with about `scales` of room on every side."""
        margins = np.minimum(np.minimum(self.centre - self.lower, self.upper - self.centre), scales)
        clipped: Vector = np.clip(x, self.lower + margins, self.upper - margins) - x
        if not len(self.within_reach(x, 2 * scales)):
            return clipped
        scales = np.maximum(scales, _SMALL * matrices.largest(scales / self._units) * self._units)
        at_centre = self.around(self.centre, scales)
        row_margins = np.minimum(-at_centre.lower, at_centre.upper)
        row_margins = np.clip(row_margins, 0.0, matrices.row_norms(at_centre.matrix))
        return self._shortest(x, scales, margins, row_margins, _LONGEST_DETOUR)

    def _shortest(
        self, x: Vector, scales: Vector, margins: Vector, row_margins: Vector | float, limit: float
    ) -> Vector:
        matrix, lower, upper = self.around(x, scales)
        lengths = np.maximum(matrices.row_norms(matrix), np.finfo(float).tiny)
        equal = lower == upper
        lower = np.where(equal, lower, lower + row_margins) / lengths
        upper = np.where(equal, upper, upper - row_margins) / lengths
        rows = Rows(
            matrices.scaled(matrix, rows=1 / lengths),
            np.where(lower < -limit, -np.inf, lower),
            np.where(upper > limit, np.inf, upper),
        )
        bounds = (
            np.maximum((self.lower + margins - x) / scales, -limit),
            np.minimum((self.upper - margins - x) / scales, limit),
        )
        identity = matrices.diagonal(np.ones(len(x)), self._dense)
        return scales * qp.solve(identity, np.zeros(len(x)), rows, bounds).step

    def _misses(self, x: Vector) -> Vector:
        """How far each row is above its upper limit, or below its lower one, beyond rounding."""
        if not len(self.rows.lower):
            return self.rows.lower
        bodies: Vector = self.rows.matrix @ x
        misses = bodies - np.minimum(np.maximum(bodies, self.rows.lower), self.rows.upper)
        if not misses.any():
            return misses
        rounding = _ROUNDING * (self._sizes @ (np.abs(x) + _SMALL * self._units))
        return np.where(np.abs(misses) > rounding, misses, 0.0)

    def _onto_equalities(self, x: Vector) -> Vector:
        equal, scales = self.equalities, self._units * (self.lower < self.upper)
        for _ in range(2 if len(equal) else 0):
            x = x - self._change(equal, scales, (self.rows.matrix @ x - self.rows.lower)[equal])
        return x

    def _change(self, rows: Indices, scales: Vector, targets: Vector) -> Vector:
        matrix = matrices.scaled(self.rows.matrix[rows], columns=scales)
        return scales * matrices.least_change(matrix, targets)


def _pin(lower: Vector, upper: Vector, values: Vector, pinned: matrices.Mask) -> None:
    """Close the pinned intervals at the limit nearest to their values."""
    nearest = np.where(values - lower < upper - values, lower, upper)
    lower[pinned] = upper[pinned] = nearest[pinned]
