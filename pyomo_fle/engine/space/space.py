"""All that limits and measures a move."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import EPSILON, Table
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.space.edge import Edge, HalfSpaces
from pyomo_fle.engine.space.layout import Layout
from pyomo_fle.engine.space.open_bounds import OpenBounds
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.polytope import Polytope
from pyomo_fle.engine.space.stencil import shared_directions
from pyomo_fle.engine.space.units import guessed_units

# Below this share of a variable's size, steps of a small share of a unit would round away.
_LEAST_UNIT = EPSILON**0.5 / 10
_SHRUNK = 1e-2
_NOTABLE = 0.05


class Space:
    """It alone sets the units."""

    def __init__(self, coordinates: Coordinates, ranking: Ranking) -> None:
        self.coordinates, self.problem, self.ranking = coordinates, coordinates.problem, ranking
        self.layout = Layout(self.problem)
        self._measured = guessed_units(self.problem, coordinates.logs, self.layout.feeds_a_box)
        self.units = self._measured
        self._measured_at, self.is_measured = self.problem.start, False
        self.polytope = Polytope(self.problem, self.units, ranking.tolerance)
        self.edge = Edge(self.problem.size)
        self.open_bounds = OpenBounds(self.polytope, self.layout.feeds_a_box, self.units)
        groups = self.layout.groups
        self.is_one_box = (
            len(groups) == 1
            and np.array_equal(groups[0].variables, np.arange(self.problem.size))  # type: ignore[arg-type]
            and not len(self.polytope.equalities)
            and bool((self.polytope.lower < self.polytope.upper).all())
        )
        """The inputs of all boxes are just the variables, which are free to move every way."""
        self.dimension = 0
        """How many points one set of differences takes, once `directions` has been called."""
        self._widths = self.problem.upper - self.problem.lower

    def set_units(self, units: Vector, x: Vector) -> None:
        """Adopt what was measured at `x`. Walls were placed only as finely as the old units."""
        self._measured = np.minimum(np.maximum(units, _LEAST_UNIT * np.abs(x)), self._widths)
        self._measured_at, self.is_measured = x, True
        self.edge = Edge(len(x))
        self.follow(x)

    def rescaled(self, directions: Table, factors: Vector) -> Vector:
        """The units, with those that make up each direction multiplied by its factor."""
        weights = directions**2 * self.layout.feeds_a_box
        shares = matrices.finite(weights / weights.sum(axis=0))
        return np.asarray(self.units * np.exp(np.log(factors) @ shares))

    def shrunk(self, x: Vector) -> matrices.Mask:
        """The variables that have shrunk by decades since the units were measured."""
        then, now = np.abs(self._measured_at), np.abs(x)
        return np.asarray((now > 0) & (now < _SHRUNK * then) & (then > _SHRUNK * self._measured))

    def follow(self, x: Vector) -> None:
        """A variable that has travelled further than its unit has shown a larger one."""
        grown = np.maximum(self._measured, np.abs(x - self._measured_at))
        self.units = self.open_bounds.narrowed(grown, x)

    def distance(self, step: Vector) -> float:
        """In units, in the variable that moves most."""
        return matrices.largest(step / self.units)

    def reach(self, step: Vector) -> float:
        """The same among the variables that feed a box, which a trust region holds."""
        return self.distance(step * self.layout.feeds_a_box)

    def input_units(self, centre: Point) -> Vector:
        """For each row of the algebra, how much it changes over a unit of what it depends on."""
        layout, columns = self.layout, centre.columns
        partials = matrices.convert(layout.algebra.jacobian(columns), layout.dense)
        sizes = layout.column_sizes(columns, self.units)
        units = matrices.finite(matrices.row_norms(matrices.scaled(partials, columns=sizes)))
        return np.where(units > 0, units, 1.0)

    def named(self, normal: Vector) -> list[str]:
        """The variables that have a large part in a wall's normal."""
        parts = np.abs(normal * self.units)
        return [
            self.problem.names[index] for index in np.flatnonzero(parts > _NOTABLE * parts.max())
        ]

    def faces(self, x: Vector, extents: Vector) -> HalfSpaces:
        """The walls, and then the linear rows that a step of up to these sizes could meet."""
        parts = [self.edge.around(x)]
        if len(near := self.polytope.within_reach(x, extents)):
            matrix, least, most = self.polytope.rows
            normals = matrices.convert(matrix[near], dense=True)
            for sign, limits in ((1, most[near]), (-1, least[near])):
                room = np.maximum(sign * (limits - normals @ x), 0.0)
                parts.append(HalfSpaces(sign * normals[np.isfinite(room)], room[np.isfinite(room)]))
        return _joined(parts)

    def sides(self, x: Vector, extents: Vector) -> HalfSpaces:
        """Those, and the bounds within the same reach."""
        lower, upper = self.open_bounds.limits(x)
        above, below = upper - x <= extents, x - lower <= extents
        parts = [self.faces(x, extents)]
        if above.any() or below.any():
            parts.append(HalfSpaces(np.eye(len(x))[above], (upper - x)[above]))
            parts.append(HalfSpaces(-np.eye(len(x))[below], (x - lower)[below]))
        return _joined(parts)

    def confine(self, x: Vector, steps: Table) -> Table:
        """The ends of tangent steps, cut short at the sides."""
        lower, upper = self.open_bounds.limits(x)
        if not len(self.polytope.equalities):
            steps = np.minimum(np.maximum(x + steps, lower), upper) - x
        if len(self.edge) or len(self.polytope.within_reach(x, np.abs(steps).max(axis=0))):
            normals, room = self.edge.around(x)
            rates = np.maximum(steps @ normals.T, 0.0)
            shares = np.fmin.reduce(room / rates, axis=1, initial=1.0)
            steps = steps * np.minimum(shares, self.polytope.rooms(x, steps)[0])[:, None]
        return self.polytope.clip(x + steps)

    def directions(self, centre: Point) -> Table:
        """Few feasible directions, in units, that move every group's inputs in every way."""
        directions = shared_directions(self.layout, self.polytope, centre, self.units)
        self.dimension = len(directions)
        return directions

    def random_direction(self, centre: Point, rng: np.random.Generator) -> Vector:
        """A mixture of those, of length one."""
        directions = self.directions(centre)
        mixture: Vector = rng.standard_normal(len(directions)) @ directions
        return mixture / (np.linalg.norm(mixture) or 1.0)


def _joined(parts: list[HalfSpaces]) -> HalfSpaces:
    if len(parts) == 1:
        return parts[0]
    return HalfSpaces(*map(np.concatenate, zip(*parts, strict=True)))
