"""A model as the user stated it: objectives, rows and variables over one graph."""

import logging
import math
import numbers
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pyomo.core import maximize
from pyomo.core.expr import EqualityExpression
from pyomo.core.expr.numvalue import is_potentially_variable

from pyomo_fle.model.components import Components, expression_of
from pyomo_fle.model.graph import Graph, Node, NotFinite, Unreadable
from pyomo_fle.model.grey_box import read_grey_box
from pyomo_fle.model.infinities import spoils
from pyomo_fle.model.lattice import Lattice, lattice_of, open_ends
from pyomo_fle.model.operations import Op, as_float, describe
from pyomo_fle.model.reader import Reader
from pyomo_fle.model.rows import Row, equality, inequalities
from pyomo_fle.model.size import check_size
from pyomo_fle.model.variables import Variable, check_fixed

logger = logging.getLogger("pyomo_fle")


class Original(NamedTuple):
    """The parts of a statement before any simplification."""

    objective: Row
    rows: tuple[Row, ...]
    variables: tuple[Variable, ...]
    constraints: Sequence[Any]
    """The Pyomo Constraints, even those that have no limit and so no row."""
    box_arguments: Sequence[Any]
    """The Pyomo expressions and constants that black boxes are given."""


@dataclass
class Statement:
    """Simplifying it moves variables from `free` to `held` and `defined`."""

    graph: Graph
    objectives: list[Row]
    """Their bodies are to be minimised. Without an objective, there is one that is 0."""
    rows: list[Row]
    free: dict[Node, Variable]
    """In the order of their declaration."""
    original: Original
    calls: dict[Node, Node]
    """What has become of each call in the original."""
    has_objective: bool
    held: list[tuple[Variable, float]] = field(default_factory=list)
    defined: list[tuple[Variable, Node]] = field(default_factory=list)
    definers: dict[int, Any] = field(default_factory=dict)
    """By the id of a defined Var, its Pyomo Constraint, unless a grey box defines it."""

    def roots(self) -> list[Node]:
        bodies = [row.body for row in (*self.objectives, *self.rows)]
        return [*bodies, *(node for _, node in self.defined)]


def read_statement(model: Any, tolerance: float) -> Statement:
    components, reader = Components(model), Reader()
    graph = reader.graph
    check_size([*components.objectives, *components.constraints])
    objectives = [_read_objective(component, reader) for component in components.objectives]
    mentions_variables = bool(reader.variables or reader.fixed)
    rows = [row for constraint in components.constraints for row in _read(constraint, reader)]
    for block in components.grey_boxes:
        block_rows, block_objective = read_grey_box(block, reader)
        rows += block_rows
        objectives += [block_objective] if block_objective else []
    rows = [row for row in rows if (row.lower, row.upper) != (-math.inf, math.inf)]
    for objective in objectives:
        if graph.is_constant(objective.body) and not mentions_variables:
            value = objective.sign * graph.details[objective.body]
            _warn_of_constant(objective.name, value, bool(rows))
    has_objective = bool(objectives)
    objectives = objectives or [Row("objective", graph.constant(0.0))]
    used = graph.reach(row.body for row in (*objectives, *rows))
    free = _free_variables(used, components, reader)
    for var in list(reader.fixed):
        check_fixed(var, reader, tolerance)
    original = Original(
        objectives[0],
        tuple(rows),
        tuple(free.values()),
        components.constraints,
        reader.box_arguments,
    )
    calls = {node: node for node in used if graph.ops[node] is Op.CALL}
    return Statement(graph, objectives, rows, free, original, calls, has_objective)


def refuse_undefined_constants(statement: Statement) -> None:
    """Refuse NaN, infinity, and operations on constants that could not be computed."""
    graph = statement.graph
    names = [row.name for row in (*statement.objectives, *statement.rows)]
    names += [variable.name for variable, _ in statement.defined]
    for node, position in graph.reach(statement.roots(), branches=False).items():
        op, arguments = graph.ops[node], graph.arguments[node]
        constants = {at: graph.details[n] for at, n in enumerate(arguments) if graph.is_constant(n)}
        if op is Op.CALL or not constants:
            continue
        faults = [
            f"{c:g}".replace("nan", "NaN") for at, c in constants.items() if spoils(op, at, c)
        ]
        if len(constants) == len(arguments):
            faults = [describe(op, graph.details[node], list(constants.values()))]
        if faults:
            raise NotFinite(
                f"{names[position]!r} contains {faults[0]}, which has no finite real value. "
                "Check its data, its Params and its fixed Vars."
            )


def _read_objective(objective: Any, reader: Reader) -> Row:
    owner = f"The objective {objective.name!r}"
    if objective.expr is None:
        raise ValueError(f"{owner} is empty. Give it an expression.")
    node = reader.read(objective.expr, owner)
    if reader.graph.is_constant(node):
        value = reader.graph.details[node]
        value = as_float(value) if isinstance(value, numbers.Real) else value
        if not isinstance(value, float) or not math.isfinite(value):
            raise NotFinite(f"{owner} is the constant {value!r}, which is not a finite number.")
        node = reader.graph.constant(value)
    sign = -1.0 if objective.sense == maximize else 1.0
    return Row(objective.name, reader.graph.scaled(sign, node), source=objective, sign=sign)


def _read(constraint: Any, reader: Reader) -> list[Row]:
    name, relation = constraint.name, expression_of(constraint)
    owner = f"The constraint {name!r}"
    if relation is None:
        raise ValueError(f"{owner} is empty. Give it an expression, or deactivate it.")
    sides = [reader.read(side, owner) for side in relation.args]
    try:
        if isinstance(relation, EqualityExpression):
            rows = [equality(reader.graph, name, *sides)]
        elif len(sides) == 3 and sides[0] == sides[2] and relation.args[0] is not None:
            rows = [equality(reader.graph, name, sides[1], sides[0])]
        else:
            rows = list(inequalities(reader.graph, name, sides))
    except Unreadable as fault:
        raise ValueError(f"{owner} {fault}.") from None
    # Pyomo's body is the right side only if that alone has Vars in it, fixed or not.
    sign = -1 if list(map(is_potentially_variable, relation.args)) == [False, True] else 1
    return [replace(row, source=constraint, sign=sign * row.sign) for row in rows]


def _free_variables(
    used: Container[Node], components: Components, reader: Reader
) -> dict[Node, Variable]:
    order = components.declaration_order()
    found = [(node, var) for node, var in reader.variables.items() if node in used]
    found.sort(key=lambda pair: order.get(id(pair[1]), len(order)))
    domains: dict[int, tuple[Lattice | None, tuple[float, ...]]] = {}
    for _, var in found:
        if id(var.domain) not in domains:
            domains[id(var.domain)] = lattice_of(var), open_ends(var.domain)
    return {node: Variable(node, var, reader, *domains[id(var.domain)]) for node, var in found}


def _warn_of_constant(name: str, value: float, has_constraints: bool) -> None:
    if has_constraints and value in (0, 1):
        return  # The usual way to ask for any feasible point.
    logger.warning(
        "The objective %r is the constant %g, so there is nothing to optimise. If it was written "
        "as simulate(value(m.x)), the function ran once, when the model was built. Write instead:\n"
        "    m.f = pyo.ExternalFunction(simulate)\n"
        "    m.objective = pyo.Objective(expr=m.f(m.x))",
        name,
        value,
    )
