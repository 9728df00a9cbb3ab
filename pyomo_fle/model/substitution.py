"""Replaces variables by constants or by expressions, throughout a statement."""

from collections.abc import Mapping
from dataclasses import replace

from pyomo_fle.model.graph import Graph, Node
from pyomo_fle.model.operations import Op
from pyomo_fle.model.statement import Statement

Bounds = tuple[float, float]
_Use = tuple[Node, bool]
"""A node, and whether its value goes into a black box."""


def substitute(
    statement: Statement, replacements: Mapping[Node, Node], gates: Mapping[Node, Bounds]
) -> None:
    """Replacements may use each other, but not in a cycle.

    On its way into a black box, a variable in `gates` becomes NaN while it is outside its bounds.
    """
    rewrite = _Rewriter(statement.graph, replacements, gates).rewrite
    statement.objectives = [replace(row, body=rewrite(row.body)) for row in statement.objectives]
    statement.rows = [replace(row, body=rewrite(row.body)) for row in statement.rows]
    statement.defined = [(variable, rewrite(node)) for variable, node in statement.defined]
    statement.calls = {stated: rewrite(call) for stated, call in statement.calls.items()}


class _Rewriter:
    def __init__(
        self, graph: Graph, replacements: Mapping[Node, Node], gates: Mapping[Node, Bounds]
    ) -> None:
        self._graph, self._replacements, self._gates = graph, replacements, gates
        self._done: dict[_Use, Node] = {}

    def rewrite(self, root: Node) -> Node:
        done, pending = self._done, [(root, False)]
        while pending:
            use = pending[-1]
            if use in done:
                pending.pop()
                continue
            parts = self._parts(*use)
            missing = [part for part in parts if part not in done]
            if missing:
                pending += reversed(missing)
            else:
                done[use] = self._rebuilt(*use, tuple(done[part] for part in parts))
        return done[root, False]

    def _parts(self, node: Node, gated: bool) -> list[_Use]:
        if node in self._replacements:
            return [(self._replacements[node], gated)]
        gated = gated or (bool(self._gates) and self._graph.ops[node] is Op.CALL)
        return [(argument, gated) for argument in self._graph.arguments[node]]

    def _rebuilt(self, node: Node, gated: bool, parts: tuple[Node, ...]) -> Node:
        graph = self._graph
        if gated and node in self._gates:
            return graph.apply(Op.GATE, parts, self._gates[node])
        if node in self._replacements:
            return parts[0]
        if parts == graph.arguments[node]:
            return node
        return graph.apply(graph.ops[node], parts, graph.details[node])
