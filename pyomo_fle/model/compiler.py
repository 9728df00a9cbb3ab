"""From a Pyomo model to a Problem, and from a sample back to the values of its Vars."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Slopes
from pyomo_fle.core.problem import Constraints, Objective, Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.model.bounds import settle_bounds
from pyomo_fle.model.definitions import eliminate_definitions
from pyomo_fle.model.duals.sensitivity import Sensitivity
from pyomo_fle.model.fields import check_fields, limit_digits
from pyomo_fle.model.graph import Graph, Node, NotFinite
from pyomo_fle.model.infinities import suspects
from pyomo_fle.model.names import output_names
from pyomo_fle.model.program import TapeProgram
from pyomo_fle.model.rows import LinearForm, Row, linear_form
from pyomo_fle.model.scaling import Scaling
from pyomo_fle.model.settings import settings_of
from pyomo_fle.model.squares import squares_of
from pyomo_fle.model.statement import Statement, read_statement, refuse_undefined_constants
from pyomo_fle.model.variables import Variable

# SciPy is imported on use: it takes a second, which every worker process would pay.
if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from pyomo_fle.core.algebra import Algebra


class CompiledModel:
    """A Problem, and what ties it to the Pyomo model."""

    def __init__(self, model: Any, statement: Statement, tolerance: float) -> None:
        self._statement, self._tolerance = statement, tolerance
        graph = statement.graph
        used = graph.reach(statement.roots())
        self._searched = [variable for node, variable in statement.free.items() if node in used]
        # A variable that only its own bounds mention has just to satisfy them.
        idle = [variable for node, variable in statement.free.items() if node not in used]
        self._held = [*statement.held, *((variable, variable.start()) for variable in idle)]
        self._defined = [variable for variable, _ in statement.defined]
        nodes = [variable.node for variable in self._searched]
        linear = [row for row in statement.rows if graph.linear[row.body]]
        forms = [linear_form(graph, row) for row in linear]
        nonlinear = [row for row in statement.rows if not graph.linear[row.body]]
        defined = [Row(variable.name, n, *variable.bounds) for variable, n in statement.defined]
        whole = {variable.node for variable in self._searched if variable.is_whole}
        self._program = TapeProgram(graph, nodes, statement.objectives, nonlinear, defined, whole)
        first, *further = statement.objectives
        nonlinear += further
        bodies = [row.body for row in (first, *nonlinear)]
        parts = graph, nodes, bodies, [row.body for row in defined]
        scaling = Scaling(model)

        self.objective: Any = first.source
        """The first ObjectiveData, or None if a grey-box block gives it or there is none."""
        self.problem = Problem(
            names=tuple(variable.name for variable in self._searched),
            start=np.array([variable.start() for variable in self._searched], float),
            lower=np.array([variable.bounds[0] for variable in self._searched], float),
            upper=np.array([variable.bounds[1] for variable in self._searched], float),
            program=self._program,
            algebra=cache(partial(_algebra, *parts)),
            sign=first.sign,
            units=scaling.units(variable.var for variable in self._searched),
            linear=_constraints(linear, [form.constant for form in forms], scaling),
            matrix=_matrix(forms, nodes) if linear else None,
            nonlinear=_constraints(nonlinear, [0.0] * len(nonlinear), scaling),
            lattice=tuple(
                variable.lattice.of_variable(index, *variable.bounds)
                for index, variable in enumerate(self._searched)
                if variable.lattice
            ),
            output_names=output_names(self._program),
            has_objective=statement.has_objective,
            objective_factor=scaling.factor(first.source),
            objective_name=first.name,
            further_objectives=tuple(Objective(row.name, row.sign) for row in further),
            settings=settings_of(statement),
            digits={index: v.digits for index, v in enumerate(self._searched) if v.digits},
            inner_bounds=_inner_bounds(self._searched),
            squares=cache(lambda: None if further else squares_of(*parts)),
        )

    def solution(self, sample: Sample) -> list[tuple[Any, float]]:
        """Each Var to load, with its value at the sample. No black box is called."""
        values = self._values(sample)
        return [(v.var, v.typed(value)) for v, value in values if math.isfinite(value)]

    def sensitivity(self, sample: Sample, slopes: Slopes | None) -> Sensitivity:
        """The constraints and bounds that are active at the sample, and their duals.

        It calls no black box and reads no Var's value. See `duals/sensitivity.py` for the result.
        """
        from pyomo_fle.model.duals.analysis import Analysis

        calls, values = self._program.tape.calls, dict(self._values(sample))
        with np.errstate(all="ignore"):
            analysis = Analysis(self._statement, self.problem, calls, values, self._tolerance)
            return analysis.at(sample, slopes)

    def _values(self, sample: Sample) -> list[tuple[Variable, float]]:
        values = [*zip(self._searched, sample.x.tolist(), strict=True), *self._held]
        if self._defined:
            defined = self._program.defined_values(sample.x, sample.outputs)
            values += zip(self._defined, defined, strict=True)
        return values


def compile_model(model: Any, feasibility_tolerance: float) -> CompiledModel:
    """Read a model, without running a black box or changing a Var.

    Raises ValueError for what fle cannot handle, and `Stop` for a proven contradiction.
    """
    try:
        statement = read_statement(model, feasibility_tolerance)
        limit_digits(statement)
        settle_bounds(statement, feasibility_tolerance)
        if eliminate_definitions(statement):
            settle_bounds(statement, feasibility_tolerance)
        refuse_undefined_constants(statement)
        check_fields(statement, feasibility_tolerance)
        return CompiledModel(model, statement, feasibility_tolerance)
    except NotFinite as fault:
        raise ValueError(f"{fault}{suspects(model)}") from None


def _inner_bounds(variables: Sequence[Variable]) -> tuple[Vector, Vector] | None:
    inner = [variable.inner_bounds for variable in variables]
    if inner == [variable.bounds for variable in variables]:
        return None
    lower, upper = np.array(inner, float).T
    return lower, upper


def _algebra(
    graph: Graph, variables: Sequence[Node], bodies: Sequence[Node], defined: Sequence[Node]
) -> Algebra:
    from pyomo_fle.model.algebra import GraphAlgebra

    return GraphAlgebra(graph, variables, bodies, defined)


def _constraints(rows: Sequence[Row], offsets: Sequence[float], scaling: Scaling) -> Constraints:
    return Constraints(
        tuple(row.name for row in rows),
        np.array([row.lower for row in rows], float) - offsets,
        np.array([row.upper for row in rows], float) - offsets,
        scaling.factors(row.source for row in rows),
    )


def _matrix(forms: Sequence[LinearForm], variables: Sequence[Node]) -> csr_array:
    from scipy.sparse import csr_array

    column_of = {node: column for column, node in enumerate(variables)}
    rows = [row for row, form in enumerate(forms) for _ in form.terms]
    columns = [column_of[node] for form in forms for node in form.terms]
    entries = np.array([entry for form in forms for entry in form.terms.values()], float)
    places = np.array(rows, np.int32), np.array(columns, np.int32)
    return csr_array((entries, places), shape=(len(forms), len(variables)))
