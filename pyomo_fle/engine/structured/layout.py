"""Where the black boxes and the kinks stand in the algebra."""

from dataclasses import dataclass

import numpy as np

from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.structured import matrices
from pyomo_fle.engine.structured.matrices import Indices, Mask


@dataclass(frozen=True, eq=False)
class Group:
    """The sites that have the same inputs. They share sample points and one fit."""

    rows: Indices
    """The algebra's rows of the inputs."""
    outputs: Indices
    """Their places among the outputs of all sites."""


class Layout:
    def __init__(self, problem: Problem) -> None:
        self.algebra = algebra = problem.algebra()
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
        self.groups, self.group_of_site = self._group_sites()
        self.depth, self.driving_rows = self._trace()
        self.feeds_a_box: Mask = np.zeros(self.size, bool)
        for rows in self.driving_rows:
            columns = algebra.pattern[rows].indices
            self.feeds_a_box[columns[columns < self.size]] = True

    def _group_sites(self) -> tuple[list[Group], list[int]]:
        outputs: dict[tuple[int, ...], list[int]] = {}
        keys = [tuple(sorted(set(rows))) for rows in self.algebra.site_rows]
        for key, site in zip(keys, self.sites, strict=True):
            outputs.setdefault(key, []).extend(site.outputs)
        numbers = {key: number for number, key in enumerate(outputs)}
        groups = [Group(np.array(key, np.intp), np.array(outputs[key])) for key in outputs]
        return groups, [numbers[key] for key in keys]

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
                for column in pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]]:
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
