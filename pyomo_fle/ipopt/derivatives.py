"""First derivatives of the whole model: exact algebra, chained through the black boxes."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Arguments, Outputs, Vector
from pyomo_fle.ipopt.differences import Differences

Entries = list[tuple[int, int, float]]


@dataclass(frozen=True, eq=False)
class Chain:
    """The chain rule at one point."""

    differences: Differences
    given: dict[int, Vector]
    """For the sites that have the user's own derivatives, those by the varying arguments."""
    columns: csr_array
    """The slopes of the algebra's columns by the variables."""
    rows: csr_array
    """Those of its rows."""


class Derivatives:
    """The Jacobian of the objective and the nonlinear constraints, in that order."""

    def __init__(self, problem: Problem, gateway: Gateway, differences: str) -> None:
        self._problem, self._gateway, self._differences = problem, gateway, differences
        self._last: Chain | None = None
        self._algebra = algebra = problem.algebra()
        self._sites = sites = problem.program.sites
        self._rows = 1 + len(problem.nonlinear)
        links = [(kink.column, row, 1.0) for kink in algebra.kinks for row in kink.rows]
        links += [
            (problem.size + output, row, 1.0)
            for site, rows in zip(sites, algebra.site_rows, strict=True)
            for output in site.outputs
            for row in rows
        ]
        reach = self._columns_by_variable([], links, algebra.pattern)
        self.pattern = coo_array((algebra.pattern @ reach)[: self._rows])
        """Where the Jacobian can differ from zero."""
        differenced = [
            problem.size + output
            for site in sites
            if problem.program.boxes[site.box].gradient is None
            for output in site.outputs
        ]
        self._outputs_moved_by: dict[int, list[int]] = {}
        entries = coo_array(reach[np.array(differenced, dtype=int)])
        for position, variable in zip(entries.row.tolist(), entries.col.tolist(), strict=True):
            output = differenced[position] - problem.size
            self._outputs_moved_by.setdefault(variable, []).append(output)

    def at(self, sample: Sample) -> csr_array:
        """Entries are NaN where no difference could be taken."""
        return csr_array(self.chain_at(sample).rows[: self._rows])

    def chain_at(self, sample: Sample) -> Chain:
        if self._last is None or not np.array_equal(self._last.differences.sample.x, sample.x):
            self._last = self._chain(sample)
        return self._last

    def _chain(self, sample: Sample) -> Chain:
        algebra, size, links, given = self._algebra, self._problem.size, [], {}

        def recorded(index: int, arguments: Arguments) -> Outputs:
            site = self._sites[index]
            if site.varying and self._problem.program.boxes[site.box].gradient is not None:
                given[index] = self._gateway.derivatives(index, arguments)[:, list(site.varying)]
                for output, slopes in zip(site.outputs, given[index].tolist(), strict=True):
                    for row, slope in zip(algebra.site_rows[index], slopes, strict=True):
                        links.append((size + output, row, slope))
            return tuple(sample.outputs[site.outputs].tolist())

        columns = algebra.lift(sample.x, recorded)
        values, jacobian = algebra.values(columns), algebra.jacobian(columns)
        for kink in algebra.kinks:
            links.append((kink.column, kink.rows[int(values[list(kink.rows)].argmax())], 1.0))
        variables = sorted(self._outputs_moved_by)
        taken = Differences(sample, variables, self._problem, self._gateway, self._differences)
        by_variable = self._columns_by_variable(self._entries(taken), links, jacobian)
        return Chain(taken, given, by_variable, csr_array(jacobian @ by_variable))

    def _columns_by_variable(self, known: Entries, links: Entries, rows: csr_array) -> csr_array:
        """The chain rule. `links` give columns by rows, and no column depends on itself."""
        row_count, column_count = self._algebra.shape
        size = self._problem.size
        identity = [(index, index, 1.0) for index in range(size)]
        total = term = _sparse(identity + known, (column_count, size))
        one_level = _sparse(links, (column_count, row_count)) @ rows
        while (term := csr_array(one_level @ term)).nnz:
            total = csr_array(total + term)
        return total

    def _entries(self, taken: Differences) -> Entries:
        return [
            (self._problem.size + output, variable, float(row[output]))
            for variable, row in zip(taken.variables, taken.slopes, strict=True)
            for output in self._outputs_moved_by[variable]
            if not np.isnan(taken.sample.outputs[output])
        ]


def _sparse(entries: Entries, shape: tuple[int, int]) -> csr_array:
    table = np.array(entries, dtype=float).reshape(-1, 3)
    return csr_array((table[:, 2], (table[:, 0].astype(int), table[:, 1].astype(int))), shape=shape)
