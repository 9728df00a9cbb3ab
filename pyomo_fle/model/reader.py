"""Translates Pyomo expressions into nodes of a graph, without recursion."""

from collections.abc import Callable, Iterator
from functools import cache, reduce
from typing import Any

from pyomo.core import expr as pyomo_expr
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import NonNumericValue, NumericConstant
from pyomo.core.expr.relational_expr import NotEqualExpression
from pyomo.core.pyomoobject import PyomoObject

from pyomo_fle.model.arguments import hides_variables, is_container
from pyomo_fle.model.boxes import Boxes
from pyomo_fle.model.graph import PLAIN_TYPES, Graph, Node, Unreadable
from pyomo_fle.model.operations import FUNCTIONS, Op

MAX_DEPTH = 100_000

Builder = Callable[[Graph, Any, list[Node]], Node]
"""Makes the node of a Pyomo expression from the nodes of its arguments."""


def _plain(op: Op, detail: Any = None) -> Builder:
    return lambda graph, _, nodes: graph.apply(op, nodes, detail)


def _function(graph: Graph, expression: Any, nodes: list[Node]) -> Node:
    name = expression.getname()
    if name == "abs":
        return graph.apply(Op.MAXIMUM, (nodes[0], graph.scaled(-1, nodes[0])))
    if name not in FUNCTIONS:
        raise Unreadable(f"uses the unknown function {name!r}. Wrap it in an ExternalFunction")
    return graph.apply(Op.FUNCTION, nodes, name)


def _minimum(graph: Graph, _: Any, nodes: list[Node]) -> Node:
    return graph.scaled(-1, graph.apply(Op.MAXIMUM, [graph.scaled(-1, node) for node in nodes]))


def _less(graph: Graph, strict: bool, nodes: list[Node]) -> Node:
    return graph.apply(Op.COMPARISON, nodes, "<" if strict else "<=")


def _ranged(graph: Graph, expression: Any, nodes: list[Node]) -> Node:
    low, high = expression.strict
    return graph.apply(Op.PRODUCT, (_less(graph, low, nodes[:2]), _less(graph, high, nodes[1:])))


def _and(graph: Graph, _: Any, nodes: list[Node]) -> Node:
    return reduce(lambda first, then: graph.apply(Op.BRANCH, (first, then, first)), nodes)


def _or(graph: Graph, _: Any, nodes: list[Node]) -> Node:
    return reduce(lambda first, other: graph.apply(Op.BRANCH, (first, first, other)), nodes)


def _not(graph: Graph, _: Any, nodes: list[Node]) -> Node:
    return graph.apply(Op.COMPARISON, (nodes[0], graph.constant(0)), "==")


def _branch(graph: Graph, _: Any, nodes: list[Node]) -> Node:
    # Of a branch with a constant condition, only the side that is taken has been read.
    return nodes[1] if len(nodes) == 2 else graph.apply(Op.BRANCH, nodes)


_BUILDERS: dict[type, Builder] = {
    pyomo_expr.SumExpression: _plain(Op.SUM),
    pyomo_expr.ProductExpression: _plain(Op.PRODUCT),
    pyomo_expr.DivisionExpression: _plain(Op.QUOTIENT),
    pyomo_expr.PowExpression: _plain(Op.POWER),
    pyomo_expr.NegationExpression: lambda graph, _, nodes: graph.scaled(-1, nodes[0]),
    pyomo_expr.UnaryFunctionExpression: _function,
    MaxExpression: _plain(Op.MAXIMUM),
    MinExpression: _minimum,
    pyomo_expr.Expr_ifExpression: _branch,
    pyomo_expr.InequalityExpression: lambda graph, less, nodes: _less(graph, less.strict, nodes),
    pyomo_expr.RangedExpression: _ranged,
    pyomo_expr.EqualityExpression: _plain(Op.COMPARISON, "=="),
    NotEqualExpression: _plain(Op.COMPARISON, "!="),
    pyomo_expr.AndExpression: _and,
    pyomo_expr.OrExpression: _or,
    pyomo_expr.NotExpression: _not,
}


@cache
def builder_of(kind: type) -> Builder:
    """How to translate a class of expression other than a call."""
    for base in kind.__mro__:
        if base in _BUILDERS:
            return _BUILDERS[base]
    raise Unreadable(
        f"contains a {kind.__name__}, which fle cannot compute. "
        "Write it with arithmetic and Expr_if, or move it into a black box"
    )


_Frame = tuple[Any, Builder, Iterator[Any], list[Node]]


class Reader:
    """Reads the expressions of one model. It runs no black box and changes no Var."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.boxes = Boxes(self.graph.boxes)
        self.variables: dict[Node, Any] = {}
        """The Vars that are not fixed."""
        self.fixed: list[Any] = []
        self.box_arguments: list[Any] = []
        self._nodes: dict[int, Node] = {}
        self._calls: dict[tuple[int, int], Node] = {}
        # Objects are known by their ids, which are only unique while the objects live.
        self._alive: list[Any] = []

    def read(self, expression: Any, owner: str) -> Node:
        """The node of an expression. A refusal starts with `owner`."""
        try:
            return self._walk(expression)
        except Unreadable as fault:
            raise ValueError(f"{owner} {fault}.") from None

    def _walk(self, root: Any) -> Node:
        graph, known, result = self.graph, self._nodes, list[Node]()
        stack: list[_Frame] = [(None, _first, iter((root,)), result)]
        while True:
            expression, build, children, nodes = stack[-1]
            for child in children:
                node = known.get(id(child))
                if node is None:
                    if isinstance(child, PyomoObject) and child.is_expression_type():
                        stack.append(self._open(child, len(stack)))
                        break
                    node = self._remember(child, self._leaf(child))
                nodes.append(node)
            else:
                stack.pop()
                if not stack:
                    return result[0]
                stack[-1][3].append(self._remember(expression, build(graph, expression, nodes)))

    def _remember(self, item: Any, node: Node) -> Node:
        self._nodes[id(item)] = node
        self._alive.append(item)
        return node

    def _open(self, expression: Any, depth: int) -> _Frame:
        if depth > MAX_DEPTH:
            raise Unreadable(
                f"is nested more than {MAX_DEPTH:,} deep, or contains itself. "
                "Move the recurrence into a black box"
            )
        nodes: list[Node] = []
        if expression.is_named_expression_type():
            if expression.expr is None:
                raise Unreadable(f"uses {expression.name!r}, which is empty. Give it an expression")
            return expression, _first, iter((expression.expr,)), nodes
        if isinstance(expression, pyomo_expr.ExternalFunctionExpression):
            return expression, self._output, self._call_arguments(expression), nodes
        build = builder_of(expression.__class__)
        operands = iter(expression.args)
        return (
            expression,
            build,
            self._sides(operands, nodes) if build is _branch else operands,
            nodes,
        )

    def _sides(self, operands: Iterator[Any], nodes: list[Node]) -> Iterator[Any]:
        condition, then, otherwise = operands
        yield condition
        if self.graph.is_constant(nodes[0]):
            yield then if self.graph.details[nodes[0]] else otherwise
        else:
            yield from (then, otherwise)

    def _call_arguments(self, call: Any) -> Iterator[Any]:
        box, _, arguments = self.boxes.resolve(call)
        # The outputs of one `black_box` call share their arguments: read those only once.
        return iter(() if (box, id(arguments)) in self._calls else arguments)

    def _output(self, graph: Graph, call: Any, nodes: list[Node]) -> Node:
        box, position, arguments = self.boxes.resolve(call)
        key = (box, id(arguments))
        if key not in self._calls:
            self._calls[key] = graph.apply(Op.CALL, nodes, box)
            self._alive.append(arguments)
            self.box_arguments += arguments
        return graph.apply(Op.OUTPUT, (self._calls[key],), position)

    def _leaf(self, leaf: Any) -> Node:
        if type(leaf) in PLAIN_TYPES:
            return self.graph.constant(leaf)
        if isinstance(leaf, NonNumericValue):
            return self._passed_through(leaf.value)
        if not isinstance(leaf, PyomoObject):
            return self._passed_through(leaf)
        if isinstance(leaf, NumericConstant | _PyomoUnit) or leaf.is_constant():
            return self.graph.constant(leaf())
        if is_container(leaf):
            return self._passed_through(leaf)
        if leaf.is_variable_type():
            return self._variable(leaf)
        if leaf.is_parameter_type():
            return self._value_of(leaf, "Param")
        raise Unreadable(
            f"contains the {type(leaf).__name__} {str(leaf)!r}, which has no numeric value"
        )

    def _variable(self, var: Any) -> Node:
        if var.fixed:
            self.fixed.append(var)
            return self._value_of(var, "fixed Var")
        if not var.is_numeric_type():
            raise Unreadable(f"uses the BooleanVar {var.name!r}, which fle cannot search. Fix it")
        node = self.graph.variable()
        self.variables[node] = var
        return node

    def _value_of(self, component: Any, kind: str) -> Node:
        value = component(exception=False)
        if value is None and (kind != "Param" or not _holds_none(component)):
            raise Unreadable(f"uses the {kind} {component.name!r}, which has no value. Set one")
        return self._passed_through(value)

    def _passed_through(self, value: Any) -> Node:
        if hides_variables(value):
            raise Unreadable(
                f"passes Vars to a black box inside one {type(value).__name__}, where they cannot "
                "be varied. Pass each as an argument of its own: f(*items) or f(*m.x.values())"
            )
        return self.graph.constant(value)


def _first(_graph: Graph, _expression: Any, nodes: list[Node]) -> Node:
    return nodes[0]


def _holds_none(param: Any) -> bool:
    """Whether None is a Param's value, rather than the lack of one."""
    return getattr(param, "_value", False) is None
