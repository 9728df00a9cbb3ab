"""Smooth rows over columns: their values, and their exact sparse derivatives."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy.sparse import csr_array

from pyomo_fle.core.program import Vector
from pyomo_fle.model.derivatives import curved_pairs, first_derivative, second_derivative
from pyomo_fle.model.graph import Graph, Node
from pyomo_fle.model.operations import Op
from pyomo_fle.model.paths import Gradients, Indices, Network, Sweep, times
from pyomo_fle.model.tape import Tape, carry_on


class _Partials:
    """Derivatives of single operations, computed together where the operation is the same."""

    def __init__(self, rule: Callable[..., Any]) -> None:
        self._rule = rule
        self._members: defaultdict[tuple[Any, ...], list[list[int]]] = defaultdict(list)
        self._count = 0

    def add(self, op: Op, name: str | None, by: Any, slot: int, operands: Sequence[int]) -> None:
        self._members[op, name, by].append([self._count, slot, *operands])
        self._count += 1

    @cached_property
    def _groups(self) -> list[tuple[tuple[Any, ...], Indices]]:
        return [(kind, np.array(rows, np.intp).T.copy()) for kind, rows in self._members.items()]

    def at(self, values: Vector) -> Vector:
        """In the order in which they were added. NaN where the operation has no value."""
        partials = np.empty(self._count)
        for kind, table in self._groups:
            results = values[table[1]]
            partials[table[0]] = self._rule(*kind, values[table[2:]], results) + 0.0 * results
        return partials


class SmoothRows:
    """The nodes `rows` as functions of the nodes `columns`, where the graph is cut."""

    def __init__(self, graph: Graph, columns: Sequence[Node], rows: Sequence[Node]) -> None:
        self._graph = graph
        self._tape = Tape(graph, columns, rows, gates=False)
        slots = self._tape.slots
        self._rows = [slots[node] for node in rows]
        self._operations = [n for n in list(slots)[len(columns) :] if not graph.is_constant(n)]
        self._first = _Partials(first_derivative)
        edges = []
        for node in self._operations:
            op, name, operands = self._operation(node)
            for position, argument in enumerate(graph.arguments[node]):
                if not graph.is_constant(argument):
                    by, needed = (0, []) if op is Op.SUM else (position, operands)
                    self._first.add(op, name, by, slots[node], needed)
                    edges.append((operands[position], slots[node]))
        self._network = Network(len(slots), len(columns), edges)
        self.gradients = Gradients(self._network, self._rows)
        self._last: tuple[bytes | None, Vector] = None, np.empty(0)

    def affine(self) -> list[bool]:
        graph, curved = self._graph, set[Node]()
        for node in self._operations:
            op, arguments = graph.ops[node], graph.arguments[node]
            straight = op is Op.GATE or graph.is_linear_step(op, arguments)
            if not straight or not curved.isdisjoint(arguments):
                curved.add(node)
        curved_slots = {self._tape.slots[node] for node in curved}
        return [slot not in curved_slots for slot in self._rows]

    def values(self, columns: Vector) -> Vector:
        return self._all_values(columns)[self._rows]

    def jacobian_entries(self, columns: Vector) -> Vector:
        with np.errstate(all="ignore"):
            return _nan_if_infinite(
                self.gradients.entries(self._first.at(self._all_values(columns)))
            )

    def hessian(self, columns: Vector, weights: Vector) -> csr_array:
        """The sum, over operations, of adjoint * second derivative * the operands' gradients."""
        second, adjoints, places, halves, lefts, rights = self._curvature
        values = self._all_values(columns)
        with np.errstate(all="ignore"):
            first = self._first.at(values)
            scales = times(adjoints.run(first, self._seeds(weights))[places], second.at(values))
            left = lefts.matrix(times(lefts.entries(first), (halves * scales)[lefts.rows]))
            right = rights.matrix(times(rights.entries(first), (scales != 0)[rights.rows] * 1.0))
        half = left.T @ right
        hessian = csr_array(half + half.T)
        hessian.data = _nan_if_infinite(hessian.data)
        return hessian

    @cached_property
    def _curvature(self) -> tuple[_Partials, Sweep, Indices, Vector, Gradients, Gradients]:
        graph, network = self._graph, self._network
        adjoints = Sweep(network.users, network.downward, {s: [0] for s in sorted(self._rows)})
        second, terms = _Partials(second_derivative), []
        for node in self._operations:
            op, name, operands = self._operation(node)
            slot = self._tape.slots[node]
            for one, other in curved_pairs(op, name):
                if not any(graph.is_constant(graph.arguments[node][p]) for p in (one, other)):
                    second.add(op, name, (one, other), slot, operands)
                    place = adjoints.entries[slot][0]
                    terms.append((place, one == other, operands[one], operands[other]))
        places, diagonal, lefts, rights = np.array(terms, np.intp).reshape(-1, 4).T
        gradients = Gradients(network, lefts.tolist()), Gradients(network, rights.tolist())
        return second, adjoints, places, np.where(diagonal, 0.5, 1.0), *gradients

    def _seeds(self, weights: Vector) -> Vector:
        """The weight of each distinct row, in the order of their slots."""
        return np.asarray(np.bincount(self._distinct_rows, weights), float)

    @cached_property
    def _distinct_rows(self) -> Indices:
        return np.unique(self._rows, return_inverse=True)[1]

    def _operation(self, node: Node) -> tuple[Op, str | None, list[int]]:
        graph = self._graph
        name = graph.details[node] if graph.ops[node] is Op.FUNCTION else None
        return graph.ops[node], name, [self._tape.slots[n] for n in graph.arguments[node]]

    def _all_values(self, columns: Vector) -> Vector:
        """Of every slot. Drivers ask for values and derivatives at one point in turn."""
        columns = np.asarray(columns, float)
        key, values = self._last
        if key != columns.tobytes():
            memory = self._tape.run(columns.tolist(), _no_call, carry_on)
            values = _nan_if_infinite(np.array(memory, float))
            self._last = columns.tobytes(), values
        return values


def _nan_if_infinite(values: Vector) -> Vector:
    values[np.isinf(values)] = math.nan
    return values


def _no_call(*_: Any) -> NoReturn:
    raise AssertionError("the graph is cut at every call")
