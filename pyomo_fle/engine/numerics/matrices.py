"""The few operations that dense and sparse matrices spell differently.

Small models stay dense, because SciPy's sparse overhead would cost more than their arithmetic.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_fle.core.program import Vector

Matrix = Any
"""A two-dimensional NumPy array, or a CSR array."""
Table = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

EPSILON = float(np.finfo(float).eps)
LARGEST_DENSE = 150
_REDUNDANCY_RIDGE = 1e-12
_REFINEMENTS = 3


def is_dense(matrix: Matrix) -> bool:
    return isinstance(matrix, np.ndarray)


def convert(matrix: Matrix, dense: bool) -> Matrix:
    if dense:
        return matrix if is_dense(matrix) else matrix.toarray()
    return sparse.csr_array(matrix)


def from_entries(
    values: Vector | float, rows: Indices, columns: Indices, shape: tuple[int, int], dense: bool
) -> Matrix:
    """No position may appear twice."""
    if not dense:
        return sparse.csr_array((values * np.ones(len(rows)), (rows, columns)), shape=shape)
    matrix = np.zeros(shape)
    matrix[rows, columns] = values
    return matrix


def diagonal(values: Vector, dense: bool) -> Matrix:
    places = np.arange(len(values))
    return from_entries(values, places, places, (len(values), len(values)), dense)


def stack(blocks: Sequence[Matrix]) -> Matrix:
    if is_dense(blocks[0]):
        return np.concatenate(blocks)
    return sparse.csr_array(sparse.vstack(blocks, format="csr"))


def side_by_side(blocks: Sequence[Matrix]) -> Matrix:
    if is_dense(blocks[0]):
        return np.concatenate(blocks, axis=1)
    return sparse.csr_array(sparse.hstack(blocks, format="csr"))


def padded(matrix: Matrix, rows: int, columns: int) -> Matrix:
    """The matrix in the top left corner of one of this shape."""
    if is_dense(matrix):
        larger = np.zeros((rows, columns))
        larger[: matrix.shape[0], : matrix.shape[1]] = matrix
        return larger
    larger = sparse.csr_array(matrix, copy=True)  # type: ignore[assignment]
    larger.resize((rows, columns))
    return larger


def scaled(matrix: Matrix, rows: Vector | None = None, columns: Vector | None = None) -> Matrix:
    if is_dense(matrix):
        matrix = matrix if rows is None else matrix * rows[:, None]
        return matrix if columns is None else matrix * columns
    matrix = sparse.csr_array(matrix, copy=True)
    if rows is not None:
        matrix.data *= np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        matrix.data *= columns[matrix.indices]
    return matrix


def entries(matrix: Matrix) -> Table:
    """The stored numbers, for reading or for changing in place."""
    stored: Table = matrix if is_dense(matrix) else matrix.data
    return stored


def row_norms(matrix: Matrix) -> Vector:
    norms: Vector = np.sqrt((matrix * matrix) @ np.ones(matrix.shape[1]))
    return norms


def largest(values: Table) -> float:
    """The largest absolute value, or 0 if there is none."""
    return float(np.abs(values).max(initial=0.0))


def finite(values: Table) -> Table:
    """With zeros in place of NaN and infinities."""
    return np.where(np.isfinite(values), values, 0.0)


def least_change(matrix: Matrix, targets: Table) -> Table:
    """The shortest solution of `matrix @ change = targets`. Its unit rows may repeat."""
    if is_dense(matrix):
        return np.asarray(np.linalg.lstsq(matrix, targets, rcond=1e-10)[0], float)
    from scipy.sparse.linalg import splu

    rows, columns = matrix.shape
    # The augmented system stays sparse even when a variable appears in every row.
    ridge = diagonal(np.full(rows, -_REDUNDANCY_RIDGE), dense=False)
    system = sparse.bmat([[sparse.identity(columns), matrix.T], [matrix, ridge]], format="csc")
    factors, change = splu(system), np.zeros((columns, *targets.shape[1:]))
    for _ in range(_REFINEMENTS):
        right = np.concatenate([np.zeros_like(change), targets - matrix @ change])
        change += factors.solve(right)[:columns]
    return change
