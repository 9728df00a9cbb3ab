"""The Algebra of a compiled model: its graph, cut at black-box outputs and at kinks."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pyomo_fle.core.algebra import Kink
from pyomo_fle.core.program import Caller, Vector
from pyomo_fle.model.graph import Graph, Node
from pyomo_fle.model.operations import Op
from pyomo_fle.model.smooth import SmoothRows
from pyomo_fle.model.tape import Tape, carry_on, getter


class GraphAlgebra:
    """`bodies` are the objective and the nonlinear constraints.

    With the `defined` variables they are the roots of the program, whose sites these match.
    """

    def __init__(
        self,
        graph: Graph,
        variables: Sequence[Node],
        bodies: Sequence[Node],
        defined: Sequence[Node],
    ) -> None:
        roots = [*bodies, *defined]
        self._tape = tape = Tape(graph, variables, roots, gates=False)
        kinks = [node for node in tape.slots if graph.ops[node] is Op.MAXIMUM]
        self.calls, self.kink_nodes = tape.calls, kinks
        outputs = [
            graph.apply(Op.OUTPUT, (call,), position)
            for call, site in zip(tape.calls, tape.sites, strict=True)
            for position in range(len(site.outputs))
        ]
        columns = [*variables, *outputs, *kinks]
        self._columns = getter([*range(tape.outputs.stop), *(tape.slots[n] for n in kinks)])

        input_rows: dict[Node, int] = {}

        def rows_of(nodes: Sequence[Node]) -> tuple[int, ...]:
            return tuple(input_rows.setdefault(n, len(bodies) + len(input_rows)) for n in nodes)

        self.site_rows = [
            rows_of([graph.arguments[call][position] for position in site.varying])
            for call, site in zip(tape.calls, tape.sites, strict=True)
        ]
        self.kinks = [
            Kink(column, rows_of(graph.arguments[node]))
            for column, node in enumerate(kinks, tape.outputs.stop)
        ]
        rows = [*bodies, *input_rows]
        self.shape = len(rows), len(columns)
        self._smooth = SmoothRows(graph, columns, rows)
        always = graph.reach(roots, branches=False)
        under_branch = np.array([node not in always for node in rows])
        self._optional_entries = np.flatnonzero(under_branch[self._smooth.gradients.rows])

    @cached_property
    def pattern(self) -> csr_array:
        gradients = self._smooth.gradients
        return gradients.matrix(np.ones(len(gradients.rows)))

    @cached_property
    def affine(self) -> Sequence[bool]:
        return self._smooth.affine()

    def lift(self, x: Vector, call: Caller) -> Vector:
        return np.array(self._columns(self._tape.run(x.tolist(), call, carry_on)), float)

    def values(self, columns: Vector) -> Vector:
        return self._smooth.values(columns)

    def jacobian(self, columns: Vector) -> csr_array:
        entries = self._smooth.jacobian_entries(columns)
        if self._optional_entries.size:
            # The inputs of a site or kink under a branch need no value until it is taken.
            optional = entries[self._optional_entries]
            entries[self._optional_entries] = np.where(np.isnan(optional), 0.0, optional)
        return self._smooth.gradients.matrix(entries)

    def hessian(self, columns: Vector, weights: Vector) -> csr_array:
        return self._smooth.hessian(columns, weights)
