"""Constraints as nodes with limits, and their linear structure."""

import heapq
import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.model.graph import Graph, Node, NotFinite
from pyomo_fle.model.operations import Op, as_float


@dataclass(frozen=True, eq=False, slots=True)
class Row:
    """`lower <= body <= upper`."""

    name: str
    body: Node
    lower: float = -math.inf
    upper: float = math.inf
    subjects: tuple[Node, ...] = ()
    """The variables that stand alone on a side of an equality, as it was written."""
    source: Any = None
    """The Constraint or Objective that it states, or the Var that it bounds. None in a grey box."""
    sign: float = 1.0
    """-1 if the body runs against Pyomo's, to which the sign of a dual refers."""

    @property
    def is_equality(self) -> bool:
        return self.lower == self.upper


class LinearForm(NamedTuple):
    """A constant plus multiples of terms: variables, and whatever is not linear."""

    terms: dict[Node, float]
    constant: float


def equality(graph: Graph, name: str, left: Node, right: Node) -> Row:
    """Its sign is that of `left` in its body."""
    sign = -1.0 if graph.is_constant(left) else 1.0
    if sign < 0:
        left, right = right, left
    subjects = tuple(side for side in (left, right) if graph.ops[side] is Op.VARIABLE)
    if not graph.is_constant(right):
        return Row(name, graph.difference(left, right), 0.0, 0.0, subjects, sign=sign)
    limit = _limit(graph, name, right, math.nan)
    return Row(name, left, limit, limit, subjects, sign=sign)


def inequalities(graph: Graph, name: str, chain: Sequence[Node]) -> Iterator[Row]:
    """The rows of `a <= b` or of `a <= b <= c`, with the sign of `a` or of the middle."""
    first, last = chain[0], chain[-1]
    if len(chain) == 3 and graph.is_constant(first) and graph.is_constant(last):
        lower, upper = _limit(graph, name, first, -math.inf), _limit(graph, name, last, math.inf)
        if lower > upper:
            raise infeasible(f"The constraint {name!r} has the limits {lower:g} > {upper:g}.")
        yield Row(name, chain[1], lower, upper)
    elif len(chain) == 3:
        for row in inequalities(graph, f"{name} (lower limit)", chain[:2]):
            yield replace(row, sign=-row.sign)
        yield from inequalities(graph, f"{name} (upper limit)", chain[1:])
    elif graph.is_constant(first) and not _is_absent(graph, last):
        yield Row(name, last, lower=_limit(graph, name, first, -math.inf), sign=-1.0)
    elif graph.is_constant(last):
        yield Row(name, first, upper=_limit(graph, name, last, math.inf))
    else:
        yield Row(name, graph.difference(first, last), upper=0.0)


def infeasible(reason: str) -> Stop:
    return Stop(Status.PROVEN_INFEASIBLE, f"{reason} This proves that no point is feasible.")


def linear_form(graph: Graph, row: Row) -> LinearForm:
    """Multiply out the sums and constant factors at the top of a row's body."""
    weights, terms, constant = {row.body: 1.0}, {}, 0.0
    # From the last node to the first, so that a shared node is expanded once.
    pending = [-row.body]
    while pending:
        node = -heapq.heappop(pending)
        op, arguments, weight = graph.ops[node], graph.arguments[node], weights[node]
        if op is Op.CONSTANT:
            constant += weight * as_float(graph.details[node])
        elif not graph.is_linear_step(op, arguments):
            if weight:
                terms[node] = weight
        else:
            for argument, factor in _factors(graph, op, arguments):
                if argument not in weights:
                    heapq.heappush(pending, -argument)
                weights[argument] = weights.get(argument, 0.0) + weight * factor
    if not all(map(math.isfinite, [constant, *terms.values()])):
        raise NotFinite(f"The constraint {row.name!r} has a coefficient that is NaN or infinite.")
    return LinearForm(dict(reversed(terms.items())), constant)


def _factors(graph: Graph, op: Op, arguments: Sequence[Node]) -> list[tuple[Node, float]]:
    if op is Op.SUM:
        return [(argument, 1.0) for argument in arguments]
    left, right = arguments
    if op is Op.QUOTIENT:
        return [(left, 1 / graph.details[right])]
    if graph.is_constant(left):
        return [(right, graph.details[left])]
    return [(left, graph.details[right])]


def _is_absent(graph: Graph, upper: Node) -> bool:
    return graph.is_constant(upper) and graph.details[upper] in (None, math.inf)


def _limit(graph: Graph, name: str, node: Node, absent: float) -> float:
    value = absent if graph.details[node] is None else graph.details[node]
    value = as_float(value) if isinstance(value, numbers.Real) else value
    if not isinstance(value, float) or not (math.isfinite(value) or value == absent):
        raise NotFinite(f"The constraint {name!r} has the limit {value!r}. Give it a finite one.")
    return value
