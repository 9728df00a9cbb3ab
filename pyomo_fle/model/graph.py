"""The expressions of a model as one flat graph, in which equal expressions are one node."""

import numbers
from collections.abc import Container, Iterable, Sequence
from typing import Any

import numpy as np

from pyomo_fle.core.program import BlackBox
from pyomo_fle.model.operations import UNDEFINED, Op, as_float, fold

Node = int
"""An index into a graph's lists. A node comes after its arguments."""

PLAIN_TYPES = (float, int, str, bool, bytes, type(None))


class Unreadable(ValueError):
    """A fault in an expression. Whoever knows the expression's component adds its name."""


class NotFinite(ValueError):
    """A component has an infinity or NaN where it needs a finite number."""


class Graph:
    """Grows as nodes are asked for, and computes at once whatever is constant."""

    def __init__(self) -> None:
        self.ops: list[Op] = []
        self.arguments: list[tuple[Node, ...]] = []
        self.details: list[Any] = []
        self.linear: list[bool] = []
        """Whether a node is affine in the variables, with no black box."""
        self.stages: list[int] = []
        """The length of the longest chain of calls that a node waits for."""
        self.boxes: list[BlackBox] = []
        self._known: dict[object, Node] = {}

    def is_constant(self, node: Node) -> bool:
        return self.ops[node] is Op.CONSTANT

    def constant(self, value: Any) -> Node:
        key = _identity(value)
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = self._append(Op.CONSTANT, (), value, True, 0)
        return node

    def variable(self) -> Node:
        return self._append(Op.VARIABLE, (), None, True, 0)

    def apply(self, op: Op, arguments: Sequence[Node], detail: Any = None) -> Node:
        """The node for an operation on other nodes."""
        if op is Op.CALL or op is Op.OUTPUT:
            return self._intern(op, tuple(arguments), detail)
        ops = self.ops
        if op is Op.BRANCH and ops[arguments[0]] is Op.CONSTANT:
            return arguments[1] if self.details[arguments[0]] else arguments[2]
        if len(arguments) == 1 and (op is Op.SUM or op is Op.MAXIMUM):
            return arguments[0]
        constants = [self.details[node] for node in arguments if ops[node] is Op.CONSTANT]
        if len(constants) == len(arguments):
            try:
                return self.constant(fold(op, detail, constants))
            except (*UNDEFINED, TypeError):
                pass  # No fault yet: it may stand in a branch that is never taken.
        if constants:
            arguments = [self._real(n) if ops[n] is Op.CONSTANT else n for n in arguments]
        return self._intern(op, tuple(arguments), detail)

    def scaled(self, factor: float, node: Node) -> Node:
        return node if factor == 1 else self.apply(Op.PRODUCT, (self.constant(factor), node))

    def difference(self, left: Node, right: Node) -> Node:
        return self.apply(Op.SUM, (left, self.scaled(-1, right)))

    def is_linear_step(self, op: Op, arguments: Sequence[Node]) -> bool:
        """Whether an operation is affine in its arguments that are not constant."""
        if op is Op.PRODUCT:
            return self.is_constant(arguments[0]) or self.is_constant(arguments[1])
        if op is Op.QUOTIENT:
            return self.is_constant(arguments[1]) and self.details[arguments[1]] != 0
        return op is Op.SUM

    def reach(
        self, roots: Iterable[Node], leaves: Container[Node] = (), *, branches: bool = True
    ) -> dict[Node, int]:
        """The nodes that the roots depend on, each with the position of the first root that does.

        The search goes no further than `leaves`, and without `branches` it follows only the
        condition of a branch.
        """
        found: dict[Node, int] = {}
        for position, root in enumerate(roots):
            pending = [root]
            while pending:
                node = pending.pop()
                if node in found:
                    continue
                found[node] = position
                if node not in leaves:
                    whole = branches or self.ops[node] is not Op.BRANCH
                    pending.extend(self.arguments[node] if whole else self.arguments[node][:1])
        return found

    def _real(self, constant: Node) -> Node:
        value = self.details[constant]
        if type(value) is float:
            return constant
        if type(value) is not int and not isinstance(value, numbers.Real | np.bool_):
            raise Unreadable(f"computes with {value!r}, which is not a real number")
        return self.constant(as_float(value))

    def _intern(self, op: Op, arguments: tuple[Node, ...], detail: Any) -> Node:
        key = (op, arguments, detail)
        node = self._known.get(key)
        if node is None:
            linear = all(map(self.linear.__getitem__, arguments))
            linear = linear and self.is_linear_step(op, arguments)
            stage = max(map(self.stages.__getitem__, arguments), default=0) + (op is Op.CALL)
            node = self._known[key] = self._append(op, arguments, detail, linear, stage)
        return node

    def _append(
        self, op: Op, arguments: tuple[Node, ...], detail: Any, linear: bool, stage: int
    ) -> Node:
        node = len(self.ops)
        self.ops.append(op)
        self.arguments.append(arguments)
        self.details.append(detail)
        self.linear.append(linear)
        self.stages.append(stage)
        return node


def _identity(value: Any) -> object:
    """Equal for constants that a black box cannot tell apart, so not for 1 and 1.0."""
    kind = type(value)
    if kind in PLAIN_TYPES or isinstance(value, numbers.Real):
        return kind, value if value else repr(value)  # 0.0 equals -0.0
    if kind in (list, tuple) and all(type(item) in PLAIN_TYPES for item in value):
        return kind, repr(value)
    return id(value)
