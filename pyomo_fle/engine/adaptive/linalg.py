"""LAPACK without the wrappers, whose checks cost more than the work on matrices this small."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from pyomo_fle.core.program import Vector

Matrix = NDArray[np.float64]


def eigen(symmetric: Matrix) -> tuple[Vector, Matrix]:
    """The eigenvalues in ascending order, and the eigenvectors as columns."""
    values, vectors, failed = lapack.dsyev(symmetric)
    if failed or not np.isfinite(values[0] + values[-1]):
        raise np.linalg.LinAlgError("no eigenvalues")
    return values, vectors


def whitener(covariance: Matrix) -> Matrix:
    """The inverse W of the Cholesky factor, so that the inverse covariance is `W.T @ W`."""
    factor, failed = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    inverse: Matrix = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    return inverse


def squared_norms(rows: Matrix) -> Vector:
    squares: Vector = np.einsum("ij,ij->i", rows, rows)
    return squares


def length(vector: Vector) -> float:
    return math.sqrt(vector @ vector)
