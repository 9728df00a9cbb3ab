"""LAPACK without the wrappers, whose checks cost more than the work on matrices this small."""

import numpy as np
from scipy.linalg import blas, lapack

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table


def eigen(symmetric: Table) -> tuple[Vector, Table]:
    """The eigenvalues in ascending order, and the eigenvectors as columns."""
    values, vectors, failed = lapack.dsyev(symmetric)
    if failed or not np.isfinite(values[0] + values[-1]):
        raise np.linalg.LinAlgError("no eigenvalues")
    return values, vectors


def whitener(covariance: Table) -> Table:
    """The inverse W of the Cholesky factor, so that the inverse covariance is `W.T @ W`."""
    factor, failed = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    inverse: Table = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    return inverse


def squared_norms(rows: Table) -> Vector:
    squares: Vector = np.einsum("ij,ij->i", rows, rows)
    return squares


def length(vector: Vector) -> float:
    """Safe from overflow and underflow, which the square of a gradient is not."""
    return float(blas.dnrm2(vector)) if len(vector) else 0.0
