"""The exact algebra around the black boxes, for drivers that use a model's structure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pyomo_fle.core.program import Caller, Vector


@dataclass(frozen=True)
class Kink:
    """A column that equals the largest of some rows. `abs` and `min` are stated this way too."""

    column: int
    rows: tuple[int, ...]


class Algebra(Protocol):
    """The model cut open at every black-box output and at every kink, which leaves it smooth.

    Columns: the variables, then the outputs of all sites, then the kinks.
    Rows: the objective, then the rows of `Problem.nonlinear`, then the inputs of sites and kinks.
    Each row is a function of the columns alone. Undefined values and derivatives are NaN, except
    in a branch that is not taken, where derivatives are zero.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""

    @property
    def site_rows(self) -> Sequence[tuple[int, ...]]:
        """For each site, the row of each varying argument. Equal arguments share a row."""

    @property
    def kinks(self) -> Sequence[Kink]:
        """In running order."""

    @property
    def pattern(self) -> csr_array:
        """Ones where a row can depend on a column, in any branch."""

    @property
    def affine(self) -> Sequence[bool]:
        """For each row, whether it is affine in the columns."""

    def lift(self, x: Vector, call: Caller) -> Vector:
        """The columns at `x`, with outputs from `call`: recorded ones, or a model of the boxes.

        Unlike `Program.run`, it calls a site even if a defined variable is outside its bounds.
        The outputs of a site in a branch that is not taken are NaN.
        """

    def values(self, columns: Vector) -> Vector: ...

    def jacobian(self, columns: Vector) -> csr_array: ...

    def hessian(self, columns: Vector, weights: Vector) -> csr_array:
        """The full symmetric Hessian of the weighted sum of the rows."""


def passed_to_boxes(algebra: Algebra) -> NDArray[np.bool_]:
    """For each column, whether it reaches the arguments of a black box."""
    rows = np.array([row for inputs in algebra.site_rows for row in inputs], np.intp)
    reached = algebra.pattern[rows].sum(axis=0) > 0
    for kink in reversed(algebra.kinks):
        if reached[kink.column]:
            reached |= algebra.pattern[list(kink.rows)].sum(axis=0) > 0
    return np.asarray(reached)
