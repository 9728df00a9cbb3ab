"""From a sample and the boxes' slopes to the Sensitivity of the stated model."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Slopes
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.model.components import listed
from pyomo_fle.model.duals.ambiguity import moved_by_free_slopes, never_crossed
from pyomo_fle.model.duals.least_squares import Mask
from pyomo_fle.model.duals.linearisation import Linearisation, Position, Response
from pyomo_fle.model.duals.multipliers import Balance, Limits, balance
from pyomo_fle.model.duals.sensitivity import Active, Sensitivity, Side
from pyomo_fle.model.graph import Node
from pyomo_fle.model.rows import Row
from pyomo_fle.model.statement import Statement
from pyomo_fle.model.variables import Variable


class Analysis:
    """`calls` are the nodes of the problem's sites, and `values` those of the stated Vars."""

    def __init__(
        self,
        statement: Statement,
        problem: Problem,
        calls: Sequence[Node],
        values: Mapping[Variable, float],
        tolerance: float,
    ) -> None:
        self._statement, self._problem, self._tolerance = statement, problem, tolerance
        self._sites = {call: site for site, call in enumerate(calls)}
        self._variables, self._values = statement.original.variables, values
        self._continuous = [v for v in self._variables if not v.lattice]
        self._rows = [statement.original.objective, *statement.original.rows]
        self._first_bound = len(self._rows)
        self._rows += [row for variable in self._continuous for row in variable.own_rows()]

    def at(self, sample: Sample, slopes: Slopes | None) -> Sensitivity:
        graph, tolerance = self._statement.graph, self._tolerance
        doubt = self._doubt(sample, slopes)
        bodies = [row.body for row in self._rows]
        if doubt:
            bodies[0] = graph.constant(0.0)  # It may be most of the algebra.
        known = slopes.sites if slopes and not slopes.doubt else ()
        responses = {call: self._response(call, sample, known) for call in self._statement.calls}
        point = Linearisation(graph, bodies, self._positions(), responses)
        blurs = np.array([slopes.blurs.get(row.name, 0.0) if slopes else 0.0 for row in self._rows])
        lower, upper = np.array([(row.lower, row.upper) for row in self._rows]).T
        limits = Limits(lower, upper, tolerance, blurs)
        sides = limits.reached(point)
        if doubt:
            return self._report(sides, None, doubt)
        # Along a constraint, the best written point may lie the root of a last digit aside.
        accuracy = max(slopes.accuracy if slopes else 0.0, math.sqrt(point.coarseness))
        found = balance(point, limits, 1 / self._problem.objective_factor, accuracy)
        if found.unbalanced is not None:
            name = self._continuous[found.unbalanced].name
            reason = f"the objective still has a slope along {name!r} that no constraint balances"
            return self._report(sides, None, f"There are no duals: {reason}.")
        sides = np.where(sides, sides, np.sign(found.multipliers))
        kept = self._always_kept(point, across_linear=bool(slopes and slopes.across_linear))
        multipliers, doubts = found.multipliers.copy(), []
        for unknown, reason in self._unknown(point, found, kept):
            if rows := [row for row in found.rows[1:][unknown] if sides[row]]:
                multipliers[rows] = math.nan
                names = listed([self._rows[row] for row in rows])
                doubts.append(f"No dual is known for {names}, because {reason}.")
        return self._report(sides, multipliers, " ".join(doubts) or None)

    def _doubt(self, sample: Sample, slopes: Slopes | None) -> str | None:
        if sample.failed or sample.violation > self._tolerance:
            return "There are no duals, because the point is not feasible."
        if self._problem.further_objectives:
            return "There are no duals, because the model has several objectives."
        if self._statement.graph.is_constant(self._rows[0].body) or not self._problem.size:
            return None  # Any feasible point is optimal.
        if slopes is None:
            return "There are no duals, because the run ended without slopes at a solution."
        return slopes.doubt and f"There are no duals: {slopes.doubt.rstrip('.')}."

    def _positions(self) -> dict[Node, Position]:
        problem = self._problem
        hints = abs(problem.start)
        if problem.units is not None:
            hints = np.where(np.isnan(problem.units), hints, problem.units)
        hint_of = dict(zip(problem.names, hints.tolist(), strict=True))
        return {
            variable.node: Position(
                self._values[variable],
                hint_of.get(variable.name, 0.0),
                max(variable.upper.value - variable.lower.value, 0.0),
                not variable.lattice,
                variable.digits.spacing(self._values[variable]) if variable.digits else 0.0,
            )
            for variable in self._variables
        }

    def _response(self, call: Node, sample: Sample, known: Sequence[Vector]) -> Response:
        graph = self._statement.graph
        count = graph.boxes[graph.details[call]].output_count
        varying = [not graph.is_constant(node) for node in graph.arguments[call]]
        outputs, slopes = np.full(count, math.nan), np.full((count, len(varying)), math.nan)
        index = self._sites.get(self._statement.calls[call])
        if index is not None and sample.outputs.size:
            site = self._problem.program.sites[index]
            outputs = sample.outputs[site.outputs.start : site.outputs.stop]
            if len(known):
                slopes[:, list(site.varying)] = np.reshape(known[index], (count, len(site.varying)))
        return Response(outputs, np.where(np.isinf(slopes), math.nan, slopes)[:, varying])

    def _unknown(self, point: Linearisation, found: Balance, kept: Mask) -> list[tuple[Mask, str]]:
        rows = found.rows[1:]
        active, kept = point.gradients[rows], kept[rows]
        unmeasured = moved_by_free_slopes(active, found.unmeasured)
        calls = point.arguments(found.rows.tolist())
        unmeasured[kept] |= never_crossed(point.gradients[rows[kept]], point.gradients, calls)
        return [
            (unmeasured, "no black box ran where that would show its slope"),
            (moved_by_free_slopes(active, found.kinks), "the algebra has a kink at the solution"),
            (found.uncertain, "the inputs or outputs have too few digits to tell it"),
        ]

    def _always_kept(self, point: Linearisation, *, across_linear: bool) -> Mask:
        """The rows that held at every point: linear, eliminated, or all of held variables."""
        statement, linear = self._statement, self._statement.graph.linear
        crossed = {
            _identity(row) for row in statement.rows if across_linear or not linear[row.body]
        }
        kept = [row.is_equality and _identity(row) not in crossed for row in self._rows]
        held = {variable for variable, _ in statement.held}
        moving = np.array([variable not in held for variable in self._continuous], float)
        return np.asarray(kept | (abs(point.gradients[: len(kept)]) @ moving == 0))

    def _report(self, sides: Vector, multipliers: Vector | None, doubt: str | None) -> Sensitivity:
        signs = self._problem.sign * np.array([row.sign for row in self._rows])
        duals = (signs * (math.nan if multipliers is None else multipliers) + 0.0).tolist()
        active = tuple(
            Active(row.name, row.source, _side(row, side), None if math.isnan(dual) else dual)
            for row, side, dual in zip(self._rows, sides.tolist(), duals, strict=True)
            if side
        )
        report = Sensitivity(active, doubt=doubt, constraints=self._statement.original.constraints)
        if multipliers is None:
            return report
        report.duals.update((source, 0.0) for source in self._statement.original.constraints)
        by_variable = report.reduced_costs, report.lower_duals, report.upper_duals
        for table in by_variable:
            table.update((variable.var, 0.0) for variable in self._continuous)
        for position, (row, dual) in enumerate(zip(self._rows, duals, strict=True)):
            if position >= self._first_bound:
                report.reduced_costs[row.source] += dual
                table = report.lower_duals if row.upper == math.inf else report.upper_duals
                table[row.source] = dual
            elif position and row.source is not None:
                report.duals[row.source] += dual
        for table in (report.duals, *by_variable):
            for component in [key for key, dual in table.items() if math.isnan(dual)]:
                del table[component]
        return report


def _identity(row: Row) -> tuple[int, str]:
    """The same before and after a substitution."""
    return id(row.source), row.name


def _side(row: Row, side: float) -> Side:
    if row.is_equality:
        return "equal"
    return "lower" if side * row.sign > 0 else "upper"
