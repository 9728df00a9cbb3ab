"""The ranks that the linear rows allow, and where the continuous variables may then be."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Constraints, Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics import highs, matrices
from pyomo_fle.engine.numerics.matrices import Indices, Mask, Table
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.space.lattice import Lattice
from pyomo_fle.engine.space.polytope import Polytope
from pyomo_fle.engine.space.programme import Programme
from pyomo_fle.engine.space.units import guessed_units

# A row may be missed by this share of what a unit of each variable changes it by. The user's
# tolerance alone would swallow a row in farads.
_SLIP = 1e-6
# Without a start there is no search, so its program may take this many times the usual work.
_EFFORT_FOR_A_START = 10


class Region:
    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.lattice = lattice = Lattice(problem)
        self._problem, self._tolerance = problem, tolerance
        matrix = sparse.csr_array((0, problem.size)) if problem.matrix is None else problem.matrix
        continuous = matrix[:, np.flatnonzero(~lattice.mask)]
        self._mixed = np.flatnonzero(abs(continuous).sum(axis=1))
        self.for_descents = _with_rows(problem, self._mixed)
        """The problem without the rows over discrete variables alone."""
        self._matrix = matrices.convert(matrix[:, lattice.indices], dense=True)
        self.share_a_row: Mask = np.abs(self._matrix.T) @ np.abs(self._matrix) > 0
        """For each pair of discrete variables."""
        bounds = problem.lower[~lattice.mask], problem.upper[~lattice.mask]
        self.units = units = guessed_units(problem, np.empty(0, np.intp))
        units[lattice.indices] = lattice.finest
        self._slack = np.minimum(tolerance, _SLIP * (abs(matrix) @ units))
        self._least = problem.linear.lower - _most(continuous, *bounds) - self._slack
        self._most = problem.linear.upper + _most(-continuous, *bounds) + self._slack
        self._programme = Programme(problem, lattice, units)
        self._polytopes: dict[bytes, Polytope | None] = {}

    def start(self) -> Vector:
        """The allowed point nearest to the user's start. Raises if there is none."""
        lattice, x = self.lattice, self._problem.start
        wanted = lattice.clip(lattice.ranks(x))
        try:
            ranks = self._nearest(wanted, (lattice.lower, lattice.upper), x, _EFFORT_FOR_A_START)
        except highs.Undecided:
            raise Stop(
                Status.ERROR,
                "No allowed values of the discrete variables were found that keep the linear "
                "constraints, nor a proof that there are none. Start from values that keep them.",
            ) from None
        if ranks is None or (point := self.point(ranks, x)) is None:
            raise self._programme.contradiction(wanted)
        return point

    def may_allow(self, ranks: Table) -> Mask:
        """For each row of ranks, a quick test, which is exact for rows without continuous terms."""
        bodies = self.lattice.values(ranks) @ self._matrix.T
        return np.asarray(((self._least <= bodies) & (bodies <= self._most)).all(axis=-1))

    def allows(self, ranks: Vector, near: Vector) -> bool:
        return self.point(ranks, near) is not None

    def point(self, ranks: Vector, near: Vector) -> Vector | None:
        """With these ranks, and the continuous variables as near to `near` as the rows allow."""
        problem, free = self.for_descents, ~self.lattice.mask
        if not self.may_allow(ranks):
            return None
        x = self.lattice.placed(ranks, problem.clip(near))
        if problem.matrix is None or not problem.linear.violations(problem.matrix @ x).any():
            return x
        if (polytope := self._polytope(x)) is None:
            return None
        x[free] = polytope.project(x[free])
        missed = problem.linear.violations(problem.matrix @ x) > self._slack[self._mixed]
        return None if missed.any() else x

    def repaired(self, wanted: Vector, kept: Mask, near: Vector) -> Vector | None:
        """The allowed ranks nearest to the wanted ones, of which the `kept` ones do not change."""
        lower, upper = (np.where(kept, wanted, e) for e in (self.lattice.lower, self.lattice.upper))
        try:
            return self._nearest(wanted, (lower, upper), near, 1)
        except highs.Undecided:
            return None

    def _nearest(
        self, wanted: Vector, limits: tuple[Vector, Vector], near: Vector, effort: int
    ) -> Vector | None:
        if self.allows(wanted, near):
            return wanted
        nodes = effort * highs.NODES
        return self._programme.nearest(wanted, limits, lambda r: self.allows(r, near), nodes)

    def _polytope(self, x: Vector) -> Polytope | None:
        """Of the continuous variables, or None if it is empty."""
        held = self.lattice.mask
        if (key := x[held].tobytes()) not in self._polytopes:
            coordinates = Coordinates(self.for_descents, x, held, np.zeros(len(x), bool))
            units = guessed_units(coordinates.problem, coordinates.logs)
            try:
                self._polytopes[key] = Polytope(coordinates.problem, units, self._tolerance)
            except Stop as stop:
                if stop.status is not Status.PROVEN_INFEASIBLE:
                    raise
                self._polytopes[key] = None
        return self._polytopes[key]


def _with_rows(problem: Problem, rows: Indices) -> Problem:
    if problem.matrix is None or not len(rows):
        return replace(problem, linear=Constraints(), matrix=None)
    linear = problem.linear
    kept = Constraints(
        tuple(linear.names[row] for row in rows),
        linear.lower[rows],
        linear.upper[rows],
        None if linear.factors is None else linear.factors[rows],
    )
    return replace(problem, linear=kept, matrix=problem.matrix[rows])


def _most(matrix: sparse.csr_array, lower: Vector, upper: Vector) -> Vector:
    """The largest value of each row within the bounds."""
    entries = sparse.coo_array(matrix)
    ends = np.where(entries.data > 0, upper[entries.col], lower[entries.col])
    terms = np.where(entries.data == 0, 0.0, entries.data * ends)
    return np.bincount(entries.row, terms, matrix.shape[0]).astype(float)
