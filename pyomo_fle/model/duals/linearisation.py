"""The stated model to first order at one point: exact algebra, chained through the boxes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from pyomo_fle.core.program import Vector
from pyomo_fle.model.algebra import GraphAlgebra
from pyomo_fle.model.duals.least_squares import Mask
from pyomo_fle.model.duals.sizes import typical_sizes
from pyomo_fle.model.graph import Graph, Node
from pyomo_fle.model.operations import Op

# A gap is closed if it is this small against the values in it, or against their typical sizes.
_OF_VALUES, _OF_SIZES = 1e-6, 1e-11


class Position(NamedTuple):
    """Where a variable stands."""

    value: float
    hint: float
    """Its typical size, or 0."""
    range: float
    continuous: bool
    resolution: float
    """The spacing of the values that an input file holds, or 0."""


class Response(NamedTuple):
    """What is known of one call. The rest is NaN."""

    outputs: Vector
    slopes: Vector
    """A row for each output, and a column for each argument that varies in the stated model."""


class Linearisation:
    """Rows: the `bodies`, then differences that the algebra compares, then the inputs of sites
    and kinks. Columns: the continuous variables, each in units of its likely size.
    """

    def __init__(
        self,
        graph: Graph,
        bodies: Sequence[Node],
        positions: Mapping[Node, Position],
        responses: Mapping[Node, Response],
    ) -> None:
        self._graph, self._bodies = graph, bodies
        tests = [node for node in graph.reach(bodies) if graph.ops[node] is Op.COMPARISON]
        self._tests = {node: row for row, node in enumerate(tests, len(bodies))}
        gaps = [graph.difference(*graph.arguments[node]) for node in tests]
        self._algebra = algebra = GraphAlgebra(graph, list(positions), [*bodies, *gaps], [])
        self._responses = [responses[call] for call in algebra.calls]
        table = np.array([*positions.values()], float).reshape(-1, len(Position._fields))
        x, hints, ranges, continuous, _ = table.T
        lifted = algebra.lift(x, lambda site, _: tuple(self._responses[site].outputs.tolist()))
        self.values = algebra.values(lifted)
        self.variables = np.flatnonzero(continuous)
        """The place of each column among the positions."""

        direct = algebra.jacobian(lifted)
        direct.eliminate_zeros()
        chained = self._chain(direct, len(x))[:, self.variables]
        self._undefined = csr_array(chained.copy())
        self._undefined.data = np.isnan(chained.data) * 1.0
        chained, direct = _finite(chained), _finite(direct)
        exact = _finite(csr_array(direct.multiply(np.array(algebra.affine)[:, None])))
        x, hints, ranges, _, resolutions = table[self.variables].T
        rows = slice(1, len(bodies))
        self.sizes = typical_sizes(x, hints, ranges, chained[rows], exact[rows][:, self.variables])
        self.gradients = _finite(csr_array(chained.multiply(self.sizes.likely[None, :])))
        self.spans: Vector = abs(chained) @ self.sizes.most
        """By how much each row may change over the variables' typical sizes."""
        terms = np.maximum(abs(chained) @ abs(x), abs(direct) @ abs(np.nan_to_num(lifted)))
        steps = np.maximum(_OF_SIZES * self.sizes.likely, resolutions)
        self.margins: Vector = _OF_VALUES * terms + abs(chained) @ steps
        """How near to a value each row must be to have reached it."""
        self.coarseness = float(np.max(resolutions / self.sizes.most, initial=0.0))
        """The largest resolution of a variable, against its size."""
        unmeasured = np.zeros(len(lifted))
        unmeasured[len(positions) :][: sum(len(r.outputs) for r in self._responses)] = [
            np.isnan(row).any() for response in self._responses for row in response.slopes
        ]
        self.unmeasured: Mask = abs(direct) @ unmeasured > 0
        """The rows that take an output with unknown slopes, whose span says too little."""

    def influential(self, rows: Mask) -> Mask:
        """The bodies among `rows` that may carry weight. The first, the objective, does.

        A row carries none if it alone has some variable, which then simply follows it.
        """
        count, rows = len(rows), rows.copy()
        rows[1:] &= not self._graph.is_constant(self._bodies[0])
        pattern = self._algebra.pattern[:, self.variables]
        elsewhere = pattern[count:].sum(axis=0)
        pattern, slopes = pattern[:count], abs(self.gradients[:count])
        while True:
            lone = (pattern.T @ rows == 1) & (elsewhere == 0)
            idle = rows & (slopes @ lone > 0)
            idle[0] = False
            if not idle.any():
                return rows
            rows &= ~idle

    def arguments(self, rows: Iterable[int]) -> list[tuple[int, ...]]:
        """For each call that these bodies depend on, the rows of its arguments."""
        return [self._algebra.site_rows[site] for site in self._sites(rows)]

    def unmeasured_arguments(self, rows: Iterable[int]) -> csr_array:
        """The gradients of the arguments by which the slopes of those calls are not known."""
        unknown = {
            self._algebra.site_rows[site][position]
            for site in self._sites(rows)
            for position in np.flatnonzero(np.isnan(self._responses[site].slopes).any(axis=0))
        }
        return self.gradients[np.array(sorted(unknown), np.intp)]

    def kinks(self, rows: Sequence[int]) -> csr_array:
        """The directions across which these bodies have no one slope."""
        reached = self._graph.reach(self._bodies[row] for row in rows)
        ties = [
            [(row, 1.0)]
            for node, row in self._tests.items()
            if node in reached and abs(self.values[row]) <= self.margins[row]
        ]
        for node, kink in zip(self._algebra.kink_nodes, self._algebra.kinks, strict=True):
            top = self._largest(kink.rows)
            ties += [
                [(top, 1.0), (row, -1.0)]
                for row in (kink.rows if node in reached else ())
                if row != top
                and self.values[top] - self.values[row] <= self.margins[top] + self.margins[row]
            ]
        steep = np.flatnonzero(self._undefined[np.array(rows, np.intp)].sum(axis=0))
        height, width = self.gradients.shape
        axes = _matrix([[(column, 1.0)] for column in steep.tolist()], width)
        return _finite(csr_array(vstack([_matrix(ties, height) @ self.gradients, axes])))

    def _sites(self, rows: Iterable[int]) -> list[int]:
        reached = self._graph.reach(self._bodies[row] for row in rows)
        return [
            site
            for site, call in enumerate(self._algebra.calls)
            if call in reached and np.isfinite(self._responses[site].outputs).all()
        ]

    def _largest(self, rows: Sequence[int]) -> int:
        return max(rows, key=self.values.__getitem__)

    def _chain(self, direct: csr_array, variables: int) -> csr_array:
        """The total derivatives, found one level of nested calls and kinks at a time."""
        algebra = self._algebra
        blocks = [np.nan_to_num(response.slopes) for response in self._responses]
        blocks += [np.ones((1, 1))] * len(algebra.kinks)
        inputs = [*algebra.site_rows, *((self._largest(kink.rows),) for kink in algebra.kinks)]
        slopes = _stacked(blocks, inputs, algebra.shape[0])
        total = term = direct[:, :variables]
        through = direct[:, variables:]
        while (term := through @ (slopes @ term)).nnz:
            total = total + term
        return total


def _stacked(blocks: Sequence[Vector], columns: Sequence[Sequence[int]], width: int) -> csr_array:
    """The blocks one below the other, each in its own columns."""
    counts = [0] + [block.shape[1] for block in blocks for _ in block]
    places = [np.tile(own, len(block)) for block, own in zip(blocks, columns, strict=True)]
    entries = np.concatenate([[], *(block.ravel() for block in blocks)])
    layout = np.concatenate([[], *places]).astype(np.intp), np.cumsum(counts)
    return _finite(csr_array((entries, *layout), shape=(len(counts) - 1, width)))


def _matrix(rows: Sequence[Sequence[tuple[int, float]]], width: int) -> csr_array:
    entries = [(row, *entry) for row, own in enumerate(rows) for entry in own]
    at, columns, values = np.array(entries, float).reshape(-1, 3).T
    places = at.astype(np.intp), columns.astype(np.intp)
    return csr_array(coo_array((values, places), shape=(len(rows), width)))


def _finite(matrix: csr_array) -> csr_array:
    """With only the entries that are numbers other than 0."""
    matrix.data[~np.isfinite(matrix.data)] = 0.0
    matrix.eliminate_zeros()
    return matrix
