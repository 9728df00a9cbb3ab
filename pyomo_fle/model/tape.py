"""Part of a graph, laid out as a flat list of instructions over a list of values."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from pyomo_fle.core.program import Caller, CallSite
from pyomo_fle.model.graph import Graph, Node
from pyomo_fle.model.operations import UNDEFINED, Op, implementation

Slot = int
Memory = list[Any]
"""The inputs, then the outputs of all sites, then other nodes. None is not computed yet."""

Instruction = tuple[Slot, Callable[..., Any], Any, Slot | None]
"""The result's slot, a function, and two slots, or else a getter of its one operand and None."""

OnUndefined = Callable[[Slot, Memory], None]
"""Hears of an operation with no value. If it returns, the result is NaN and the run goes on."""


def getter(slots: Sequence[Slot]) -> Callable[[Memory], Sequence[Any]]:
    """Reads the slots as a sequence, however few they are."""
    if len(slots) > 1:
        return itemgetter(*slots)
    return itemgetter(slice(slots[0], slots[0] + 1) if slots else slice(0))


@dataclass(frozen=True, slots=True)
class _Call:
    slot: Slot
    site: int
    arguments: Callable[[Memory], Sequence[Any]]
    computed: Callable[[Memory], Sequence[float]]
    """The arguments that may have overflowed, or be NaN for want of an earlier call."""
    outputs: slice

    def run(self, memory: Memory, call: Caller) -> None:
        memory[self.slot] = True
        if all(map(math.isfinite, self.computed(memory))):
            memory[self.outputs] = call(self.site, tuple(self.arguments(memory)))


@dataclass(frozen=True, slots=True)
class _Branch:
    slot: Slot
    condition: Slot
    sides: tuple[Slot, Slot]
    """Where the value stands if the condition is false, and if it is true."""


_Step = list[Instruction] | _Call | _Branch


class Tape:
    """Computes roots from inputs. What only a branch needs is computed when it is taken.

    Without `gates`, defined variables pass into calls even from outside their bounds.
    """

    def __init__(
        self, graph: Graph, inputs: Sequence[Node], roots: Sequence[Node], *, gates: bool = True
    ) -> None:
        self._gates = gates
        self.slots = {node: slot for slot, node in enumerate(inputs)}
        # Algebra goes before the calls that it does not wait for: if it fails, they are saved.
        reached = sorted(graph.reach(roots, self.slots).keys() - self.slots.keys())
        order = sorted(reached, key=lambda n: 2 * graph.stages[n] - (graph.ops[n] is Op.CALL))
        self.calls = [node for node in order if graph.ops[node] is Op.CALL]
        self.sites = list(_sites(graph, self.calls))
        output_count = self.sites[-1].outputs.stop if self.sites else 0
        self.outputs = slice(len(inputs), len(inputs) + output_count)
        self._blank: Memory = [math.nan] * output_count
        self._steps: list[_Step] = []
        self._deferred: dict[Slot, tuple[_Step, tuple[Slot, ...]]] = {}
        """For each slot under a branch, its step and the slots which that needs first."""
        self._producers: dict[Slot, Slot] = {}
        """The slot of the call behind each output."""
        self._lay_out(graph, order, roots)

    def run(self, inputs: list[float], call: Caller, on_undefined: OnUndefined) -> Memory:
        memory = inputs + self._blank
        for step in self._steps:
            if isinstance(step, list):
                _compute(step, memory, on_undefined)
            elif isinstance(step, _Call):
                step.run(memory, call)
            else:
                self._take(step, memory, call, on_undefined)
        return memory

    def _take(self, first: _Branch, memory: Memory, call: Caller, undefined: OnUndefined) -> None:
        """Compute a branch, and whatever its chosen side still lacks."""
        pending: list[tuple[_Step, Iterator[Slot]]] = [(first, self._needs(first, (), memory))]
        while pending:
            step, needs = pending[-1]
            for slot in needs:
                if memory[slot] is None:
                    inner, operands = self._deferred[slot]
                    pending.append((inner, self._needs(inner, operands, memory)))
                    break
            else:
                pending.pop()
                if isinstance(step, list):
                    _compute(step, memory, undefined)
                elif isinstance(step, _Call):
                    step.run(memory, call)
                else:
                    memory[step.slot] = memory[_chosen(step, memory)]

    def _needs(self, step: _Step, operands: Sequence[Slot], memory: Memory) -> Iterator[Slot]:
        yield from operands
        if isinstance(step, _Branch):
            side = _chosen(step, memory)
            yield self._producers.get(side, side)

    def _lay_out(self, graph: Graph, order: Sequence[Node], roots: Sequence[Node]) -> None:
        has_branches = any(graph.ops[node] is Op.BRANCH for node in order)
        always = graph.reach(roots, self.slots, branches=False) if has_branches else None
        site_of = {node: site for site, node in enumerate(self.calls)}
        for node in order:
            op, arguments = graph.ops[node], graph.arguments[node]
            if op is Op.OUTPUT:
                position = self.sites[site_of[arguments[0]]].outputs[graph.details[node]]
                self.slots[node] = self.outputs.start + position
                self._producers[self.slots[node]] = self.slots[arguments[0]]
                continue
            self.slots[node] = self.outputs.start + len(self._blank)
            self._blank.append(graph.details[node] if op is Op.CONSTANT else None)
            if op is Op.CONSTANT:
                continue
            site = site_of.get(node)
            step = self._operation(graph, node) if site is None else self._call(graph, node, site)
            if always is not None and node not in always:
                self._defer(graph, node, step)
            elif isinstance(step, list) and self._steps and isinstance(self._steps[-1], list):
                self._steps[-1] += step
            else:
                self._steps.append(step)

    def _defer(self, graph: Graph, node: Node, step: _Step) -> None:
        needed = graph.arguments[node][: 1 if isinstance(step, _Branch) else None]
        slots = [self.slots[argument] for argument in needed if not graph.is_constant(argument)]
        self._deferred[self.slots[node]] = step, tuple(self._producers.get(s, s) for s in slots)

    def _operation(self, graph: Graph, node: Node) -> _Step:
        slot, operands = self.slots[node], [self.slots[n] for n in graph.arguments[node]]
        if graph.ops[node] is Op.BRANCH:
            return _Branch(slot, operands[0], (operands[2], operands[1]))
        if graph.ops[node] is Op.GATE and not self._gates:
            return [(slot, float, itemgetter(*operands), None)]
        function, binary = implementation(graph.ops[node], graph.details[node], len(operands))
        if binary:
            return [(slot, function, operands[0], operands[1])]
        return [(slot, function, itemgetter(*operands), None)]

    def _call(self, graph: Graph, node: Node, site: int) -> _Call:
        arguments, outputs = graph.arguments[node], self.sites[site].outputs
        computed = [n for n in arguments if graph.ops[n] not in (Op.CONSTANT, Op.VARIABLE)]
        return _Call(
            self.slots[node],
            site,
            getter([self.slots[argument] for argument in arguments]),
            getter([self.slots[argument] for argument in computed]),
            slice(self.outputs.start + outputs.start, self.outputs.start + outputs.stop),
        )


def _sites(graph: Graph, calls: Sequence[Node]) -> Iterator[CallSite]:
    start = 0
    for node in calls:
        box, arguments = graph.details[node], graph.arguments[node]
        varying = tuple(
            p for p, argument in enumerate(arguments) if not graph.is_constant(argument)
        )
        outputs = range(start, start + graph.boxes[box].output_count)
        yield CallSite(box, varying, outputs)
        start = outputs.stop


def _chosen(branch: _Branch, memory: Memory) -> Slot:
    """The slot with the branch's value. That of a condition that is NaN is the condition's own."""
    condition = memory[branch.condition]
    return branch.condition if condition != condition else branch.sides[condition != 0]


def _compute(instructions: list[Instruction], memory: Memory, on_undefined: OnUndefined) -> None:
    remaining = iter(instructions)
    while True:
        try:
            for slot, function, first, second in remaining:
                if second is None:
                    memory[slot] = function(first(memory))
                else:
                    memory[slot] = function(memory[first], memory[second])
            return
        except UNDEFINED:
            memory[slot] = math.nan
        on_undefined(slot, memory)


def carry_on(_slot: Slot, _memory: Memory) -> None:
    """The `OnUndefined` that settles for NaN."""
