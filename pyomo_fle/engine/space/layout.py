"""Where the black boxes and the kinks stand in the algebra."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import Indices, Mask


@dataclass(frozen=True, eq=False)
class Group:
    """The sites that have the same inputs. They share sample points and one fit."""

    rows: Indices
    """The algebra's rows of the inputs."""
    outputs: Indices
    """Their places among the outputs of all sites."""
    variables: Indices | None = None
    """The inputs, if each is simply a variable."""


class Layout:
    def __init__(self, problem: Problem) -> None:
        self.algebra = algebra = problem.algebra()
        self._output_names = problem.output_names
        self.sites = problem.program.sites
        self.size = problem.size
        self.output_count = sum(len(site.outputs) for site in self.sites)
        self.outputs = slice(self.size, self.size + self.output_count)
        """The columns of the outputs."""
        self.constraints = slice(1, 1 + len(problem.nonlinear))
        """The rows of the nonlinear constraints."""
        self.kink_columns = np.array([kink.column for kink in algebra.kinks], np.intp)
        self.piece_rows = np.array([row for kink in algebra.kinks for row in kink.rows], np.intp)
        """The rows of which a kink is the largest, kink by kink."""
        counts = [len(kink.rows) for kink in algebra.kinks]
        self.piece_kinks = np.repeat(np.arange(len(counts)), counts)
        self.free_columns = np.append(np.arange(self.size), self.kink_columns)
        """What a subproblem varies: the variables and the kinks."""
        width = len(self.free_columns) + len(problem.nonlinear) + len(problem.linear)
        self.dense = width <= matrices.LARGEST_DENSE
        self.groups, self.group_of_site = self._group_sites(problem.start)
        self.depth, self.driving_rows = self._trace()
        self.feeds_a_box: Mask = np.zeros(self.size, bool)
        for rows in self.driving_rows:
            columns = algebra.pattern[rows].indices
            self.feeds_a_box[columns[columns < self.size]] = True

    @cached_property
    def objective_slopes(self) -> Vector | None:
        """By the variables and the outputs, if the objective is affine in those."""
        if not self.algebra.affine[0] or (self._columns_of(0) >= self.outputs.stop).any():
            return None
        slopes = self.algebra.jacobian(np.zeros(self.algebra.shape[1]))[[0]].toarray()
        return np.asarray(slopes[0, : self.outputs.stop]) if np.isfinite(slopes).all() else None

    @cached_property
    def adds_up_one_group(self) -> bool:
        """Whether the objective needs only one number from the boxes, and is smooth in the rest."""
        if len(self.groups) != 1 or self.algebra.kinks:
            return False
        if self.objective_slopes is not None:
            return True
        at = np.linspace(1.1, 1.9, self.algebra.shape[1])
        bends = self.algebra.hessian(at, np.eye(1, self.algebra.shape[0])[0])
        return not bends[self.outputs].count_nonzero()

    def depend_on(self, outputs: Mask) -> Mask:
        """Whether the objective and each constraint depend on any of these outputs."""
        algebra, columns = self.algebra, np.zeros(self.algebra.shape[1])
        columns[self.outputs] = outputs
        reached = 0
        while reached < (reached := int(np.count_nonzero(columns))):
            rows = algebra.pattern @ columns > 0
            columns[self.kink_columns[self.piece_kinks[rows[self.piece_rows]]]] = 1.0
            for group in self.groups:
                columns[self.size + group.outputs] += rows[group.rows].any()
        return rows[: self.constraints.stop] if reached else np.zeros(self.constraints.stop, bool)

    def describe(self, output: int) -> str:
        """For messages."""
        return f"The output {self._output_names[output]!r}" if self._output_names else "An output"

    def _columns_of(self, row: int) -> Indices:
        pattern = self.algebra.pattern
        return np.asarray(pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]], np.intp)

    def _group_sites(self, start: Vector) -> tuple[list[Group], list[int]]:
        outputs: dict[tuple[int, ...], list[int]] = {}
        varies = np.diff(self.algebra.pattern.indptr) > 0
        keys = [tuple(sorted({r for r in rows if varies[r]})) for rows in self.algebra.site_rows]
        for key, site in zip(keys, self.sites, strict=True):
            outputs.setdefault(key, []).extend(site.outputs)
        numbers = {key: number for number, key in enumerate(outputs)}
        variable_of = self._variable_of_rows(start)
        groups = []
        for key, places in outputs.items():
            rows = np.array(key, np.intp)
            plain = (variable_of[rows] >= 0).all()
            rows = rows[np.argsort(variable_of[rows])] if plain else rows
            groups.append(Group(rows, np.array(places), variable_of[rows] if plain else None))
        return groups, [numbers[key] for key in keys]

    def _variable_of_rows(self, start: Vector) -> Indices:
        """For each row, the variable that it is, or -1."""
        algebra, pattern = self.algebra, self.algebra.pattern
        columns = np.append(start, np.ones(algebra.shape[1] - self.size))
        first = np.append(pattern.indices, 0)[pattern.indptr[:-1]]
        plain = (np.diff(pattern.indptr) == 1) & np.array(algebra.affine) & (first < self.size)
        if plain.any():
            plain &= algebra.values(columns) == columns[first]
            plain &= algebra.jacobian(columns) @ np.ones(len(columns)) == 1
        return np.where(plain, first, -1)

    def _trace(self) -> tuple[int, list[Indices]]:
        """How deeply boxes nest, and for each group the rows through which variables reach it."""
        pattern = self.algebra.pattern
        sources = {kink.column: list(kink.rows) for kink in self.algebra.kinks}
        for group in self.groups:
            sources |= dict.fromkeys((self.size + group.outputs).tolist(), group.rows.tolist())
        levels = np.zeros(self.algebra.shape[1], int)
        driving = []
        for group in self.groups:
            rows, reached = group.rows.tolist(), set(group.rows.tolist())
            for row in rows:
                for column in self._columns_of(row):
                    new = set(sources.get(column, ())) - reached
                    reached |= new
                    rows.extend(sorted(new))
            driving.append(np.array(rows, np.intp))
            below = levels[pattern[driving[-1]].indices].max(initial=0)
            levels[self.size + group.outputs] = below + 1
        return int(levels.max(initial=0)), driving

    def column_sizes(self, columns: Vector, units: Vector) -> Vector:
        """A typical size for each column: the variables' units, and the others' own values."""
        sizes = np.abs(matrices.finite(columns))
        sizes[sizes == 0] = 1.0
        sizes[: self.size] = units
        return sizes
