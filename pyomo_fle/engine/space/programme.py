"""The mixed-integer linear program that finds the nearest ranks to keep the linear rows."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.wording import abridged
from pyomo_fle.engine.numerics import highs, matrices
from pyomo_fle.engine.numerics.matrices import Mask
from pyomo_fle.engine.numerics.qp import Rows
from pyomo_fle.engine.space.lattice import FARTHEST, Lattice

# One search solves no more programs than this, whether it branches or names a contradiction.
_MOST_PROGRAMS = 100
_MOST_NAMED = 5


class Programme:
    """Its columns are moves from the wanted point: one for each variable, in ranks or in `units`,
    and a binary for each entry of a catalogue."""

    def __init__(self, problem: Problem, lattice: Lattice, units: Vector) -> None:
        self._problem, self._lattice, self._units = problem, lattice, units.copy()
        self._units[lattice.indices] = lattice.steps
        self._units[lattice.indices[list(lattice.catalogues)]] = 0.0

    def nearest(
        self,
        wanted: Vector,
        limits: tuple[Vector, Vector],
        is_allowed: Callable[[Vector], bool],
        nodes: int = highs.NODES,
    ) -> Vector | None:
        """The allowed ranks within the limits that are nearest to the wanted ones, if any."""
        branches, every_row = [limits], np.ones(len(self._problem.linear), bool)
        for _ in range(_MOST_PROGRAMS):
            lower, upper = branches.pop()
            if (found := self._solve(wanted, lower, upper, every_row, nodes)) is not None:
                if is_allowed(ranks := self._lattice.clip(found)):
                    return ranks
                branches += self._without(ranks, np.abs(found - ranks), lower, upper)
            if not branches:
                return None
        raise highs.Undecided

    def contradiction(self, wanted: Vector) -> Stop:
        """Name rows that cannot hold together, though they can without any one of them."""
        names, lattice = self._problem.linear.names, self._lattice
        guilty = np.ones(len(names), bool)
        for row in range(min(len(names), _MOST_PROGRAMS)):
            guilty[row] = False
            try:
                found = self._solve(wanted, lattice.lower, lattice.upper, guilty, highs.NODES)
                guilty[row] = found is not None
            except highs.Undecided:
                guilty[row] = True
        named = [repr(names[row]) for row in np.flatnonzero(guilty)]
        listed = abridged(named, _MOST_NAMED)
        return Stop(
            Status.PROVEN_INFEASIBLE,
            "Proven infeasible, with no evaluation: no allowed values of the discrete variables "
            f"keep the linear constraint{'s' * (len(named) > 1)} {listed} within the bounds. "
            "Relax one of them.",
        )

    def _without(
        self, ranks: Vector, slips: Vector, lower: Vector, upper: Vector
    ) -> list[tuple[Vector, Vector]]:
        """Branch, where the tolerances let through ranks that do not keep the rows.

        Times a big M, a binary that is nearly 0 lets much through, so that is the first suspect.
        """
        sizes = abs(self._problem.matrix).sum(axis=0)[self._lattice.indices]  # type: ignore[arg-type]
        suspicion = (slips + matrices.EPSILON) * sizes * (lower < upper)
        if not suspicion.any():
            return []
        here = np.arange(len(ranks)) == suspicion.argmax()
        parts = ((ranks, ranks), (lower, ranks - 1), (ranks + 1, upper))
        branches = [(np.where(here, a, lower), np.where(here, b, upper)) for a, b in parts]
        return [(least, most) for least, most in branches if (least <= most).all()]

    def _solve(
        self, wanted: Vector, lower: Vector, upper: Vector, kept: Mask, nodes: int
    ) -> Vector | None:
        problem, lattice, units = self._problem, self._lattice, self._units
        wanted = np.clip(wanted, lower, upper)
        x, rows = lattice.placed(wanted, problem.start), np.flatnonzero(kept)
        scales = np.where(lattice.mask, 1.0, units)
        least, most = (problem.lower - x) / scales, (problem.upper - x) / scales
        least[lattice.indices] = np.where(lower > -FARTHEST, lower - wanted, -np.inf)
        most[lattice.indices] = np.where(upper < FARTHEST, upper - wanted, np.inf)
        changes, links, link_limits = self._catalogues(wanted)
        assert problem.matrix is not None
        matrix, entries = problem.matrix[rows], changes.shape[1] - problem.size
        found = highs.nearest(
            Rows(
                matrices.stack([matrix @ changes, links]),
                np.append(problem.linear.lower[rows] - matrix @ x, link_limits),
                np.append(problem.linear.upper[rows] - matrix @ x, link_limits),
            ),
            (np.append(least, np.zeros(entries)), np.append(most, np.ones(entries))),
            np.append(lattice.mask, np.ones(entries, bool)),
            np.append(lattice.mask, np.zeros(entries)),
            nodes,
        )
        return None if found is None else wanted + found[lattice.indices]

    def _catalogues(self, wanted: Vector) -> tuple[sparse.csr_array, sparse.csr_array, Vector]:
        """How each column changes each variable, and the equalities that tie entries to ranks."""
        lattice, size = self._lattice, self._problem.size
        width, first = size + sum(map(len, lattice.catalogues.values())), size
        changes = sparse.lil_array((size, width))
        changes.setdiag(self._units)
        links = sparse.lil_array((2 * len(lattice.catalogues), width))
        for number, (place, catalogue) in enumerate(lattice.catalogues.items()):
            index, rank = lattice.indices[place], int(wanted[place])
            entries = slice(first, first := first + len(catalogue))
            changes[index, entries] = catalogue - catalogue[rank]
            links[2 * number, entries] = np.arange(len(catalogue)) - rank
            links[2 * number, index], links[2 * number + 1, entries] = -1.0, 1.0
        limits = np.tile([0.0, 1.0], len(lattice.catalogues))
        return sparse.csr_array(changes), sparse.csr_array(links), limits
