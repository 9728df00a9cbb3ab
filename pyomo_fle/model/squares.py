"""Finds the residuals of an objective that is a sum of squares, however it is written."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_fle.core.fit import Squares
from pyomo_fle.model.graph import Graph, Node
from pyomo_fle.model.operations import Op
from pyomo_fle.model.rows import LinearForm, Row, linear_form

Term = tuple[float, Node]

_RISING = ("sqrt", "log", "log10", "exp")
# Sums that share their parts can stand for exponentially many terms.
_MOST_TERMS = 1_000_000
# A quadratic form is factorised as a dense matrix.
_MOST_COUPLED = 1000
# What rounding may leave of the constant term once the square is completed, relative to it.
_ROUNDING = 1e-9


def squares_of(
    graph: Graph, variables: Sequence[Node], bodies: Sequence[Node], defined: Sequence[Node]
) -> Squares | None:
    """The arguments are those of the problem's algebra, so the first body is the objective."""
    terms = _terms(graph, *_unwrapped(graph, bodies[0]))
    residuals = terms and (_as_written(graph, terms) or _completed(graph, terms))
    if not residuals:
        return None
    from pyomo_fle.model.algebra import GraphAlgebra

    algebra = GraphAlgebra(graph, variables, [*bodies, *residuals], defined)
    return Squares(algebra, range(len(bodies), len(bodies) + len(residuals)))


def _peeled(graph: Graph, node: Node) -> Term:
    """The constant factor of a node, and the rest."""
    factor = 1.0
    while graph.ops[node] in (Op.PRODUCT, Op.QUOTIENT):
        op, (left, right) = graph.ops[node], graph.arguments[node]
        if not graph.is_linear_step(op, (left, right)):
            break
        constant, node = (right, left) if graph.is_constant(right) else (left, right)
        factor *= graph.details[constant] if op is Op.PRODUCT else 1 / graph.details[constant]
    return factor, node


def _exponent(graph: Graph, node: Node) -> float | None:
    """Of a node that is a constant power of its first argument."""
    if graph.ops[node] is Op.FUNCTION and graph.details[node] == "sqrt":
        return 0.5
    if graph.ops[node] is Op.POWER and graph.is_constant(power := graph.arguments[node][1]):
        return float(graph.details[power])
    return None


def _unwrapped(graph: Graph, node: Node) -> Term:
    """A sign and a node with the same minima, without the mean, root or logarithm around it."""
    sign = 1.0
    while True:
        factor, node = _peeled(graph, node)
        sign *= float(np.sign(factor))
        op = graph.ops[node]
        varying = [part for part in graph.arguments[node] if not graph.is_constant(part)]
        exponent = _exponent(graph, node)
        if exponent and exponent % 2:  # An even power falls where its base is negative.
            sign *= math.copysign(1.0, exponent)
        elif not (
            (op is Op.SUM and len(varying) == 1)
            or (op is Op.FUNCTION and graph.details[node] in _RISING)
        ):
            return sign, node
        node = (varying or graph.arguments[node])[0]


def _terms(graph: Graph, sign: float, root: Node) -> list[Term]:
    """In their order. Equal ones stay apart, since each is a measurement of its own."""
    terms: list[Term] = []
    pending = [(sign, root)]
    for _ in range(_MOST_TERMS):
        if not pending:
            return terms
        weight, node = pending.pop()
        factor, node = _peeled(graph, node)
        weight *= factor
        if _exponent(graph, node) == 2 and _exponent(graph, graph.arguments[node][0]) == 0.5:
            under_root = graph.arguments[graph.arguments[node][0]][0]
            node = under_root if graph.ops[under_root] is Op.SUM else node  # A norm, squared.
        if weight and graph.ops[node] is Op.SUM:
            pending += ((weight, part) for part in reversed(graph.arguments[node]))
        elif weight:
            terms.append((weight, node))
    return []


def _factors(graph: Graph, node: Node) -> tuple[Node, ...]:
    """The two sides of a product or a square, or else the node alone."""
    if _exponent(graph, node) == 2:
        return graph.arguments[node][:1] * 2
    return graph.arguments[node] if graph.ops[node] is Op.PRODUCT else (node,)


def _as_written(graph: Graph, terms: Sequence[Term]) -> list[Node]:
    """The residuals, if each term is a constant or a square with a positive weight."""
    residuals = []
    for weight, node in terms:
        if graph.is_constant(node):
            continue
        variance = None
        if graph.ops[node] is Op.QUOTIENT:
            numerator, variance = graph.arguments[node]
            factor, node = _peeled(graph, numerator)
            weight *= factor
        sides = _factors(graph, node)
        if len(sides) != 2:
            return []
        (first, residual), (second, other) = (_peeled(graph, side) for side in sides)
        weight *= first * second
        if residual != other or not 0 <= weight < math.inf:
            return []
        if variance is not None:
            deviation = graph.apply(Op.FUNCTION, (variance,), "sqrt")
            residual = graph.apply(Op.QUOTIENT, (residual, deviation))
        if weight:
            residuals.append(graph.scaled(math.copysign(math.sqrt(weight), first), residual))
    return residuals


def _completed(graph: Graph, terms: Sequence[Term]) -> list[Node]:
    """The residuals of squares that are multiplied out, or weighted by a full matrix.

    Each quantity in the quadratic form must have one measurement, or their number is unknown.
    """
    places: dict[Node, int] = {}
    forms: dict[Node, LinearForm] = {}
    products = []
    for weight, node in terms:
        left, right = (*_factors(graph, node), graph.constant(1.0))[:2]
        for side in {left, right} - forms.keys():
            forms[side] = linear_form(graph, Row("", side))
        for part in (*forms[left].terms, *forms[right].terms):
            places.setdefault(part, len(places))
        if len(places) > _MOST_COUPLED:
            return []
        products.append((weight, forms[left], forms[right]))
    matrix = np.zeros((len(places) + 1,) * 2)
    for weight, *sides in products:
        rows, columns = ([*(places[part] for part in side.terms), -1] for side in sides)
        left_entries, right_entries = ([*side.terms.values(), side.constant] for side in sides)
        matrix[np.ix_(rows, columns)] += weight * np.outer(left_entries, right_entries)
    matrix = (matrix + matrix.T) / 2
    try:
        lower = np.linalg.cholesky(matrix[:-1, :-1])
    except np.linalg.LinAlgError:
        return []
    offsets = np.linalg.solve(lower, matrix[:-1, -1])
    if not math.isclose(offsets @ offsets, matrix[-1, -1], rel_tol=_ROUNDING):
        return []
    residuals = []
    for column, offset in zip(lower.T.tolist(), offsets.tolist(), strict=True):
        parts = [graph.scaled(c, part) for c, part in zip(column, places, strict=True) if c]
        residuals.append(graph.apply(Op.SUM, [*parts, graph.constant(offset)]))
    return residuals
