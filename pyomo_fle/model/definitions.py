"""Takes the variables that equalities define out of the search.

An equality with a black box in it defines one of the variables in which it is linear. Algebraic
equalities cost no evaluations, and eliminating them can make sparse rows dense and lose bounds
that guard the algebra, so they define a variable in two cases only:

- They carry the result of a black box a few steps further.
- They are short, of the form `y == expression` with y unbounded, and no other equality is left.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pyomo_fle.model.graph import Graph, Node
from pyomo_fle.model.operations import Op
from pyomo_fle.model.rows import Row, linear_form
from pyomo_fle.model.statement import Statement
from pyomo_fle.model.substitution import substitute

_MOST_STEPS_AFTER_A_BOX = 4
_MOST_ALGEBRAIC_NODES = 200


class _Definition(NamedTuple):
    row: Row
    value: Node


_Definitions = dict[Node, _Definition]


def eliminate_definitions(statement: Statement) -> bool:
    """Returns whether any variable left the search."""
    if not any(row.is_equality and not statement.graph.linear[row.body] for row in statement.rows):
        return False
    definitions = _Finder(statement).find()
    if not definitions:
        return False
    used = {definition.row for definition in definitions.values()}
    statement.rows = [row for row in statement.rows if row not in used]
    variables = [statement.free.pop(node) for node in list(statement.free) if node in definitions]
    for variable in variables:
        statement.rows += variable.limit_rows()
        statement.defined.append((variable, variable.node))
        if (source := definitions[variable.node].row.source) is not None:
            statement.definers[id(variable.var)] = source
    values = {node: definition.value for node, definition in definitions.items()}
    substitute(statement, values, {v.node: v.inner_bounds for v in variables if v.is_bounded})
    return True


class _Finder:
    def __init__(self, statement: Statement) -> None:
        self._graph = graph = statement.graph
        self._free = statement.free
        self._forms = {row: linear_form(graph, row) for row in statement.rows if row.is_equality}
        """Of the equalities that define nothing so far."""
        self._found: _Definitions = {}
        calls = [node for node in graph.reach(statement.roots()) if graph.ops[node] is Op.CALL]
        self._box_inputs = graph.reach(calls)
        self._in_linear_rows: set[Node] = set()
        self._linear_ties: Counter[Node] = Counter()
        """How many linear rows restrict a variable, rather than compute another from it."""
        for row in statement.rows:
            if graph.linear[row.body]:
                terms = linear_form(graph, row).terms
                self._in_linear_rows.update(terms)
                self._linear_ties.update(row.subjects[:1] or terms.keys())

    def find(self) -> _Definitions:
        self._through_boxes()
        through_boxes = set(self._found)
        self._after_boxes()
        _break_cycles(self._graph, self._found, through_boxes)
        return self._with_algebraic() or self._found

    def _through_boxes(self) -> None:
        rows = [row for row in self._forms if self._graph.stages[row.body]]
        choices = {row: self._candidates(row) for row in rows}
        demand = Counter(node for nodes in choices.values() for node in nodes)
        # Rows with the least choice go first, and leave the variables that others want.
        for row in sorted(rows, key=lambda row: len(choices[row])):
            nodes = [node for node in choices[row] if node not in self._found]
            if nodes:
                best = min(nodes, key=lambda node: (*self._drawbacks(row, node), demand[node]))
                self._found[best] = self._solve(row, best)

    def _after_boxes(self) -> None:
        users: defaultdict[Node, list[Row]] = defaultdict(list)
        for row in self._unused_rows():
            for node in self._variables_if_short(row.body, {}) or ():
                users[node].append(row)
        latest, taken = list(self._found), set[Row]()
        for _ in range(_MOST_STEPS_AFTER_A_BOX):
            rows, latest = [row for node in latest for row in users[node]], []
            for row in rows:
                subject = None if row in taken else self._result_of(row)
                if subject is not None:
                    self._found[subject] = self._solve(row, subject)
                    taken.add(row)
                    latest.append(subject)

    def _result_of(self, row: Row) -> Node | None:
        """The variable that an algebraic row plainly computes.

        Not one that a black box takes and another linear row restricts: that row must hold.
        """
        nodes = [node for node in self._candidates(row) if node not in self._found]
        for node in nodes:
            own_tie = self._graph.linear[row.body] and row.subjects[:1] in ((), (node,))
            guarded = self._linear_ties[node] > own_tie
            alone = node in row.subjects or len(nodes) == 1
            if alone and not (guarded and node in self._box_inputs):
                return node
        return None

    def _with_algebraic(self) -> _Definitions | None:
        """The definitions with one more for every equality left, or None if that cannot be."""
        found = dict(self._found)
        rows = [row for row in self._unused_rows() if not self._graph.linear[row.body]]
        for row in rows:
            nodes = [
                node
                for node in self._candidates(row)
                if node in row.subjects
                and not (node in found or node in self._in_linear_rows)
                and not self._free[node].is_bounded
            ]
            if not nodes:
                return None
            found[nodes[0]] = self._solve(row, nodes[0])
        count = len(found)
        _break_cycles(self._graph, found, set())
        short = all(self._variables_if_short(row.body, found) is not None for row in rows)
        return found if short and len(found) == count else None

    def _unused_rows(self) -> list[Row]:
        used = {definition.row for definition in self._found.values()}
        return [row for row in self._forms if row not in used]

    def _candidates(self, row: Row) -> list[Node]:
        """The variables in which a row is linear. A discrete or rounded one cannot follow it."""
        terms = self._forms[row].terms
        variables = [self._free[node] for node in terms if node in self._free]
        nodes = [v.node for v in variables if not (v.lattice or v.digits)]
        if len(nodes) < 2:
            return nodes  # If it is in the other terms too, that shows as a cycle.
        inside = self._graph.reach(node for node in terms if node not in self._free)
        return [node for node in nodes if node not in inside]

    def _drawbacks(self, row: Row, node: Node) -> tuple[bool, ...]:
        return (
            node not in row.subjects,
            node in self._box_inputs,
            node in self._in_linear_rows,
            self._free[node].is_bounded,
        )

    def _solve(self, row: Row, subject: Node) -> _Definition:
        graph, (terms, constant) = self._graph, self._forms[row]
        sign = -1 if terms[subject] > 0 else 1
        parts = [graph.scaled(sign * terms[node], node) for node in terms if node != subject]
        if constant != row.lower or not parts:
            parts.append(graph.constant(sign * (constant - row.lower)))
        value, slope = graph.apply(Op.SUM, parts), abs(terms[subject])
        if slope != 1:
            value = graph.apply(Op.QUOTIENT, (value, graph.constant(slope)))
        return _Definition(row, value)

    def _variables_if_short(self, root: Node, definitions: _Definitions) -> list[Node] | None:
        """The variables in the algebra of a node, or None if there is too much of it."""
        seen, pending = {root: None}, [root]
        while pending:
            node = pending.pop()
            if self._graph.ops[node] is not Op.OUTPUT:
                parts = [n for n in _parts(self._graph, definitions, node) if n not in seen]
                seen.update(dict.fromkeys(parts))
                pending += parts
            if len(seen) > _MOST_ALGEBRAIC_NODES:
                return None
        return [node for node in seen if node in self._free]


def _parts(graph: Graph, definitions: _Definitions, node: Node) -> Iterator[Node]:
    return iter((definitions[node].value,) if node in definitions else graph.arguments[node])


def _break_cycles(graph: Graph, definitions: _Definitions, favoured: set[Node]) -> None:
    """Drop one definition from each cycle. Its row remains, as the constraint that closes it."""
    finished: set[Node] = set()
    for root in list(definitions):
        path, on_path = [(root, _parts(graph, definitions, root))], {root}
        while path:
            node = next((part for part in path[-1][1] if part not in finished), None)
            if node is None:
                finished.add(path[-1][0])
                on_path.remove(path.pop()[0])
            elif node in on_path:
                victim = _weakest_link(path, node, definitions, favoured)
                while path[-1][0] != victim:
                    on_path.remove(path.pop()[0])
                del definitions[victim]
            else:
                path.append((node, _parts(graph, definitions, node)))
                on_path.add(node)


def _weakest_link(
    path: list[tuple[Node, Iterator[Node]]],
    start: Node,
    definitions: _Definitions,
    favoured: set[Node],
) -> Node:
    """The defined variable to give up, of those near the end of a path that returns to `start`."""
    defined = []
    for node, _ in reversed(path):
        if node in definitions:
            defined.append(node)
        if node == start or len(defined) > _MOST_STEPS_AFTER_A_BOX:
            break
    return min(defined, key=favoured.__contains__)
