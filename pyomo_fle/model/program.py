"""The Program of a compiled model."""

import math
from collections.abc import Container, Sequence
from functools import partial
from typing import Any

from pyomo_fle.core.program import Arguments, Caller, Outputs, PointFailed, Values, Vector
from pyomo_fle.model.graph import Graph, Node
from pyomo_fle.model.operations import Op, describe
from pyomo_fle.model.rows import Row
from pyomo_fle.model.tape import Memory, Slot, Tape, carry_on, getter

_MAY_FAIL = (Op.QUOTIENT, Op.POWER, Op.FUNCTION)


class TapeProgram:
    """Runs a model's tape. It keeps no graph and no state, so it pickles and threads can share it.

    The limits of the rows in `defined` are the bounds of the defined variables. The `whole`
    variables reach black boxes as ints.
    """

    def __init__(
        self,
        graph: Graph,
        variables: Sequence[Node],
        objectives: Sequence[Row],
        constraints: Sequence[Row],
        defined: Sequence[Row],
        whole: Container[Node],
    ) -> None:
        objective, *further = objectives
        rows = [*defined, objective, *constraints, *further]
        self.tape = Tape(graph, variables, [row.body for row in rows])
        self.boxes = tuple(graph.boxes)
        self.sites = tuple(self.tape.sites)
        self._whole_positions = [
            [position for position, node in enumerate(graph.arguments[call]) if node in whole]
            for call in self.tape.calls
        ]
        self._has_whole = any(self._whole_positions)
        slots = self.tape.slots
        self._objective = slots[objective.body]
        self._constraints = getter([slots[row.body] for row in (*constraints, *further)])
        self._further = [slots[row.body] for row in further]
        self._defined = [(slots[row.body], row.lower, row.upper) for row in defined]
        self._origins: dict[Slot, tuple[str, Op, Any, list[Slot]]] = {}
        for node, position in graph.reach(row.body for row in rows).items():
            if graph.ops[node] in _MAY_FAIL:
                operands = [slots[argument] for argument in graph.arguments[node]]
                origin = rows[position].name, graph.ops[node], graph.details[node], operands
                self._origins[slots[node]] = origin

    def run(self, x: Vector, call: Caller) -> Values:
        if self._has_whole:
            call = partial(self._with_ints, call)
        memory = self.tape.run(x.tolist(), call, self._fail)
        objective = memory[self._objective]
        if self._further and not all(math.isfinite(memory[slot]) for slot in self._further):
            objective = math.nan
        return Values(objective, self._constraints(memory), memory[self.tape.outputs])

    def defined_values(self, x: Vector, outputs: Vector) -> list[float]:
        """The defined variables, from outputs that were recorded at `x`. NaN where unknown."""
        known = outputs.tolist() or [math.nan] * (self.tape.outputs.stop - self.tape.outputs.start)

        def recall(site: int, _arguments: object) -> tuple[float, ...]:
            return tuple(known[position] for position in self.sites[site].outputs)

        memory = self.tape.run(x.tolist(), recall, carry_on)
        return [memory[slot] for slot, _, _ in self._defined]

    def _with_ints(self, call: Caller, site: int, arguments: Arguments) -> Outputs:
        typed = list(arguments)
        for position in self._whole_positions[site]:
            if typed[position].is_integer():
                typed[position] = int(typed[position])
        return call(site, tuple(typed))

    def _fail(self, slot: Slot, memory: Memory) -> None:
        # Bounds often guard a log or a root. The driver needs the row of the violated bound.
        for defined, lower, upper in self._defined:
            if memory[defined] is not None and (memory[defined] < lower or memory[defined] > upper):
                return
        name, op, detail, operands = self._origins[slot]
        operation = describe(op, detail, [memory[operand] for operand in operands])
        raise PointFailed(f"{operation} has no finite real value, in {name!r}")
