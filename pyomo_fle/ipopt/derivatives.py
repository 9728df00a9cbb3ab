"""First derivatives of the whole model: exact algebra, chained through the black boxes."""

import sys

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Arguments, Outputs, Vector

# The relative steps that balance rounding against truncation.
_STEPS = {"central": sys.float_info.epsilon ** (1 / 3), "forward": sys.float_info.epsilon**0.5}

Entries = list[tuple[int, int, float]]


class Derivatives:
    """The Jacobian of the objective and the nonlinear constraints, in that order."""

    def __init__(self, problem: Problem, gateway: Gateway, differences: str) -> None:
        self._problem, self._gateway, self._differences = problem, gateway, differences
        self.blind = False
        """Whether the last differences changed no output at all."""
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
        algebra, size, links = self._algebra, self._problem.size, []

        def recorded(index: int, arguments: Arguments) -> Outputs:
            site = self._sites[index]
            if site.varying and self._problem.program.boxes[site.box].gradient is not None:
                slopes = self._gateway.derivatives(index, arguments)
                for output, row_of_slopes in zip(site.outputs, slopes, strict=True):
                    for row, position in zip(algebra.site_rows[index], site.varying, strict=True):
                        links.append((size + output, row, float(row_of_slopes[position])))
            return tuple(sample.outputs[site.outputs].tolist())

        columns = algebra.lift(sample.x, recorded)
        values, jacobian = algebra.values(columns), algebra.jacobian(columns)
        for kink in algebra.kinks:
            links.append((kink.column, kink.rows[int(values[list(kink.rows)].argmax())], 1.0))
        by_variable = self._columns_by_variable(self._differenced(sample), links, jacobian)
        return csr_array(jacobian[: self._rows] @ by_variable)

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

    def _differenced(self, sample: Sample) -> Entries:
        """The slopes of outputs by variable, from points that stay inside the bounds."""
        x, problem = sample.x, self._problem
        variables = sorted(self._outputs_moved_by)
        steps = _STEPS[self._differences] * np.maximum(np.abs(x), 1.0)
        near, far = problem.difference_ends(x, steps)
        if self._differences == "central":
            # Against a bound, two points on the open side keep the second order.
            far = np.where(np.abs(far - x) < 0.5 * np.abs(near - x), (x + near) / 2, far)
            both = self._slopes(sample, variables * 2, np.r_[near[variables], far[variables]])
            first, second = both[: len(variables)], both[len(variables) :]
        else:
            first = self._slopes(sample, variables, near[variables])
            second = np.full_like(first, np.nan)
            failed = np.isnan(first).all(axis=1)
            again = np.array(variables, dtype=int)[failed]
            second[failed] = self._slopes(sample, again.tolist(), far[again])
        a, b = (near - x)[variables, None], (far - x)[variables, None]
        self.blind = bool(variables) and not (np.nan_to_num([first, second]) != 0).any()
        slopes = (b * first - a * second) / (b - a)
        slopes = np.where(np.isnan(slopes), np.fmax(first, second), slopes)
        return [
            (problem.size + output, variable, float(row[output]))
            for variable, row in zip(variables, slopes, strict=True)
            for output in self._outputs_moved_by[variable]
            if not np.isnan(sample.outputs[output])
        ]

    def _slopes(self, sample: Sample, variables: list[int], ends: Vector) -> NDArray[np.float64]:
        points = np.tile(sample.x, (len(variables), 1))
        points[np.arange(len(variables)), variables] = ends
        outputs = np.full((len(variables), len(sample.outputs)), np.nan)
        for row, neighbour in enumerate(self._gateway.samples(points)):
            if len(neighbour.outputs):
                outputs[row] = neighbour.outputs
        outputs -= sample.outputs
        outputs /= (ends - sample.x[variables])[:, None]
        return outputs


def _sparse(entries: Entries, shape: tuple[int, int]) -> csr_array:
    table = np.array(entries, dtype=float).reshape(-1, 3)
    return csr_array((table[:, 2], (table[:, 0].astype(int), table[:, 1].astype(int))), shape=shape)
