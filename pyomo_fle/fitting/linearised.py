"""The exact algebra of a fit, to first order at one point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pyomo_fle.core.algebra import Algebra, passed_to_boxes
from pyomo_fle.core.fit import Squares
from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector

Mask = NDArray[np.bool_]


class Linearised(NamedTuple):
    """Rows: the residuals, and then the nonlinear constraints."""

    residuals: Vector
    by_variables: Vector
    """With the boxes' outputs held."""
    by_outputs: csr_array
    arguments: list[csr_array]
    """For each site, the slopes of its arguments by the variables and then by the outputs."""
    passed: Mask
    """The variables that reach a black box."""

    def through(self, sites: Sequence[Vector]) -> Vector:
        """What the boxes add to the slopes, from their own by their arguments."""
        size = len(self.passed)
        chained = np.eye(size + self.by_outputs.shape[1], size)
        row = size
        for slopes, arguments in zip(sites, self.arguments, strict=True):
            chained[row : row + len(slopes)] = slopes @ (arguments @ chained)
            row += len(slopes)
        return np.asarray(self.by_outputs @ chained[size:])


def linearise(problem: Problem, squares: Squares, sample: Sample) -> Linearised:
    algebra, size, sites = squares.algebra, problem.size, problem.program.sites
    columns = algebra.lift(sample.x, lambda site, _: tuple(sample.outputs[sites[site].outputs]))
    values = algebra.values(columns)
    slopes = _without_kinks(algebra, values, algebra.jacobian(columns), size + len(sample.outputs))
    rows = slopes[[*squares.rows, *range(1, 1 + len(problem.nonlinear))]]
    return Linearised(
        values[squares.rows],
        rows[:, :size].toarray(),
        rows[:, size:],
        [slopes[np.array(inputs, np.intp)] for inputs in algebra.site_rows],
        passed_to_boxes(algebra)[:size],
    )


def _without_kinks(algebra: Algebra, values: Vector, slopes: csr_array, width: int) -> csr_array:
    """Each kink follows its largest row, one level of nested kinks at a time."""
    largest = [max(kink.rows, key=values.__getitem__) for kink in algebra.kinks]
    total = term = slopes[:, :width]
    while largest and (term := slopes[:, width:] @ term[largest]).nnz:
        total = total + term
    total.eliminate_zeros()
    return total
