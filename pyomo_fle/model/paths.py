"""The chain rule on a graph: sums, over all paths, of the products of the edges' weights."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pyomo_fle.core.program import Vector

Indices = NDArray[np.intp]
_Links = Sequence[Sequence[tuple[int, int]]]
"""For each vertex, the vertices that feed it, each with the number of the edge."""


def times(first: Vector, second: Vector) -> Vector:
    """A product in which an exact zero wins over NaN, as a branch that is not taken needs."""
    product = first * second
    if np.isnan(product).any():
        product[(first == 0) | (second == 0)] = 0.0
    return product


class Sweep:
    """A plan for carrying labelled values along the edges, a level of the graph at a time.

    An entry is a label at a vertex. `seeds` gives each vertex the labels that start there, at 1.
    """

    def __init__(self, links: _Links, order: Sequence[int], seeds: dict[int, list[int]]) -> None:
        self.entries: list[dict[int, int]] = [{} for _ in links]
        """For each vertex, where the value of each label stands."""
        self._size = 0
        self._seeded = np.array(
            [self._entry(vertex, label) for vertex in seeds for label in seeds[vertex]], np.intp
        )
        depths = [0] * len(links)
        moves: defaultdict[int, list[int]] = defaultdict(list)
        for vertex in order:
            depths[vertex] = 1 + max((depths[source] for source, _ in links[vertex]), default=-1)
            for source, edge in links[vertex]:
                for label, entry in self.entries[source].items():
                    moves[depths[vertex]] += self._entry(vertex, label), entry, edge
        self._levels = [np.array(moves[d], np.intp).reshape(-1, 3).T.copy() for d in sorted(moves)]

    def run(self, weights: Vector, seeds: Vector | float = 1.0) -> Vector:
        values = np.zeros(self._size)
        values[self._seeded] = seeds
        for targets, sources, edges in self._levels:
            np.add.at(values, targets, times(values[sources], weights[edges]))
        return values

    def _entry(self, vertex: int, label: int) -> int:
        entry = self.entries[vertex].setdefault(label, self._size)
        self._size += entry == self._size
        return entry


class Network:
    """Edges from operands to results. The first vertices are the columns; results come later."""

    def __init__(self, size: int, columns: int, edges: Sequence[tuple[int, int]]) -> None:
        self.columns = columns
        self.operands: list[list[tuple[int, int]]] = [[] for _ in range(size)]
        self.users: list[list[tuple[int, int]]] = [[] for _ in range(size)]
        for edge, (operand, result) in enumerate(edges):
            self.operands[result].append((operand, edge))
            self.users[operand].append((result, edge))
        self.upward = range(size)
        self.downward = self.upward[::-1]


class Gradients:
    """The sparse derivatives of some vertices by the columns, always with the same pattern."""

    def __init__(self, network: Network, roots: Sequence[int]) -> None:
        from_roots: defaultdict[int, list[int]] = defaultdict(list)
        for row, vertex in enumerate(roots):
            from_roots[vertex].append(row)
        from_columns = {column: [column] for column in range(network.columns)}
        forward = network.operands, network.upward, from_columns
        reverse = network.users, network.downward, from_roots
        # Either direction can take quadratic time on a graph where the other is linear.
        if _work(*forward) < _work(*reverse):
            self._sweep = Sweep(*forward)
            at = self._sweep.entries
            found = [(row, *pair) for row, root in enumerate(roots) for pair in at[root].items()]
        else:
            self._sweep = Sweep(*reverse)
            at = self._sweep.entries
            found = [(row, c, entry) for c in from_columns for row, entry in at[c].items()]
        self.rows, columns, self._picks = np.array(sorted(found), np.intp).reshape(-1, 3).T.copy()
        self._shape = len(roots), network.columns
        self._indices = columns.astype(np.int32)
        self._starts = np.searchsorted(self.rows, np.arange(len(roots) + 1)).astype(np.int32)

    def entries(self, weights: Vector) -> Vector:
        return self._sweep.run(weights)[self._picks]

    def matrix(self, entries: Vector) -> csr_array:
        return csr_array((entries, self._indices.copy(), self._starts.copy()), shape=self._shape)


def _work(links: _Links, order: Sequence[int], seeds: dict[int, list[int]]) -> int:
    """An upper bound on the size of a sweep."""
    most, total = sum(map(len, seeds.values())), 0
    labels = [0] * len(links)
    for vertex in order:
        arriving = sum(labels[source] for source, _ in links[vertex])
        labels[vertex] = min(most, arriving + len(seeds.get(vertex, ())))
        total += arriving
    return total
