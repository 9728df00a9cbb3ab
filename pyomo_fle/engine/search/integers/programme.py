"""The mixed-integer linear programme that finds the nearest point to keep the linear rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.wording import abridged
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import Mask
from pyomo_fle.engine.space.lattice import FARTHEST, Lattice

# A limit on nodes, unlike one on time, gives the same answer on any machine.
_OPTIONS = {"node_limit": 2000, "mip_rel_gap": 0.05}
_INFEASIBLE = 2
# Naming the rows of a contradiction takes a programme for each.
_MOST_SUSPECTS, _MOST_NAMED = 100, 5


class Undecided(Exception):
    """The programme ended with neither a point nor a proof that there is none."""


class Programme:
    """Its columns: the variables, their ranks, the ranks' distances, and a binary for each entry
    of a catalogue."""

    def __init__(self, problem: Problem, lattice: Lattice) -> None:
        self._problem, self._lattice = problem, lattice
        size, count = problem.size, len(lattice)
        self._ranks, self._distances = slice(size, size + count), size + count + np.arange(count)
        width = size + 2 * count + sum(map(len, lattice.catalogues.values()))
        self._links, self._link_limits = self._linking_rows(width)
        self._columns = sparse.csr_array(sparse.identity(width))
        self._rows = matrices.padded(problem.matrix, len(problem.linear), width)

    def nearest(
        self, wanted: Vector, lower: Vector, upper: Vector, is_allowed: Callable[[Vector], bool]
    ) -> Vector | None:
        """The allowed ranks between these limits that are nearest to the wanted ones, if any."""
        found = self._solve(wanted, lower, upper, np.ones(len(self._problem.linear), bool))
        if found is None:
            return None
        if is_allowed(ranks := self._lattice.clip(found)):
            return ranks
        # Times a big M, a binary that is nearly 0 lets much through. So branch on it.
        slips = np.abs(found - ranks) * (lower < upper)
        if not slips.any():
            raise Undecided
        here = np.arange(len(ranks)) == slips.argmax()
        last = np.clip(np.floor(found), lower, upper - 1)
        below, above = np.where(here, last, upper), np.where(here, last + 1, lower)
        for least, most in ((lower, below), (above, upper)):
            if (branch := self.nearest(wanted, least, most, is_allowed)) is not None:
                return branch
        return None

    def contradiction(self, wanted: Vector) -> Stop:
        """Name rows that cannot hold together, though they can without any one of them."""
        names, lattice = self._problem.linear.names, self._lattice
        guilty = np.ones(len(names), bool)
        for row in range(min(len(names), _MOST_SUSPECTS)):
            guilty[row] = False
            try:
                guilty[row] = self._solve(wanted, lattice.lower, lattice.upper, guilty) is not None
            except Undecided:
                guilty[row] = True
        named = [repr(names[row]) for row in np.flatnonzero(guilty)]
        listed = abridged(named, _MOST_NAMED)
        return Stop(
            Status.PROVEN_INFEASIBLE,
            "Proven infeasible, with no evaluation: no allowed values of the discrete variables "
            f"keep the linear constraint{'s' * (len(named) > 1)} {listed} within the bounds. "
            "Relax one of them.",
        )

    def _solve(self, wanted: Vector, lower: Vector, upper: Vector, kept: Mask) -> Vector | None:
        from scipy.optimize import milp

        problem, width = self._problem, self._columns.shape[0]
        least, most, costs, whole = np.zeros(width), np.ones(width), np.zeros(width), np.ones(width)
        least[: problem.size], most[: problem.size] = problem.lower, problem.upper
        least[self._ranks] = np.where(lower > -FARTHEST, lower, -np.inf)
        most[self._ranks] = np.where(upper < FARTHEST, upper, np.inf)
        most[self._distances], costs[self._distances] = np.inf, 1.0
        whole[: problem.size] = whole[self._distances] = 0
        ranks, distances = self._columns[self._ranks], self._columns[self._distances]
        rows, unlimited = np.flatnonzero(kept), np.full(2 * len(wanted), np.inf)
        matrix = matrices.stack(
            [self._rows[rows], self._links, distances + ranks, distances - ranks]
        )
        # Older releases of SciPy take only these.
        matrix.indices, matrix.indptr = matrix.indices.astype("i"), matrix.indptr.astype("i")
        constraints = (
            matrix,
            np.concatenate([problem.linear.lower[rows], self._link_limits, wanted, -wanted]),
            np.concatenate([problem.linear.upper[rows], self._link_limits, unlimited]),
        )
        solve: Any = milp
        answer = solve(
            costs,
            integrality=whole,
            bounds=(least, most),
            constraints=constraints,
            options=dict(_OPTIONS),
        )
        if answer.x is None and answer.status != _INFEASIBLE:
            raise Undecided
        return None if answer.x is None else np.asarray(answer.x[self._ranks])

    def _linking_rows(self, width: int) -> tuple[sparse.csr_array, Vector]:
        """The equalities that tie each discrete variable to its rank."""
        lattice, rows, limits = self._lattice, list[dict[int, float]](), list[float]()
        first = self._ranks.stop + len(lattice)
        for place, index in enumerate(lattice.indices.tolist()):
            rank = self._ranks.start + place
            if (catalogue := lattice.catalogues.get(place)) is None:
                rows.append({index: 1.0, rank: -lattice.steps[place]})
                limits.append(lattice.origins[place])
                continue
            entries = range(first, first := first + len(catalogue))
            rows.append({index: -1.0, **dict(zip(entries, catalogue, strict=True))})
            rows.append({rank: -1.0, **{entry: entry - entries.start for entry in entries}})
            rows.append(dict.fromkeys(entries, 1.0))
            limits += [0.0, 0.0, 1.0]
        links = sparse.lil_array((len(rows), width))
        for number, row in enumerate(rows):
            links[number, list(row)] = np.array([*row.values()])
        return sparse.csr_array(links), np.array(limits)
