"""Sparse least squares, with rows of any size that may depend on each other."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import bmat, csc_array, csr_array, identity
from scipy.sparse.linalg import splu

from pyomo_fle.core.program import Vector

Mask = NDArray[np.bool_]

# Unit rows count as dependent when they come closer than this to each other's span.
_RIDGE = 1e-8
_DENSE_SHARE = 0.05
_ROUNDING = 1e-10
_MOST_SOLVES = 100


def row_norms(rows: csr_array) -> Vector:
    """1 for a row of zeros, so that they can divide."""
    norms = np.sqrt(rows.multiply(rows).sum(axis=1))
    return np.where(norms > 0, norms, 1.0)


def unit_rows(rows: csr_array) -> csr_array:
    return csr_array(rows.multiply(1 / row_norms(rows)[:, None]))


class Span:
    """The combinations of some rows."""

    def __init__(self, rows: csr_array) -> None:
        self._count, self._width = rows.shape
        self._norms, self._unit = row_norms(rows), unit_rows(rows)
        if self._unit.nnz:
            above, below = _RIDGE * identity(self._width), -_RIDGE * identity(self._count)
            system = csc_array(bmat([[above, self._unit.T], [self._unit, below]]))
            dense = rows.nnz > _DENSE_SHARE * sum(rows.shape) ** 2
            self._solve = (
                partial(lu_solve, lu_factor(system.toarray())) if dense else splu(system).solve
            )

    def weights(self, target: Vector) -> Vector:
        """Of the combination nearest to the target. Dependent rows share theirs."""
        weights = np.zeros(self._count)
        for _ in range(3 * bool(self._unit.nnz)):  # Refining takes out the ridge's bias.
            missing = np.concatenate([target - self._unit.T @ weights, np.zeros(self._count)])
            weights += self._solve(missing)[self._width :]
        return weights / self._norms

    def across(self, vectors: Vector) -> Vector:
        """The part of each column that is orthogonal to all rows."""
        if not self._unit.nnz:
            return vectors
        padded = np.vstack([vectors, np.zeros((self._count, vectors.shape[1]))])
        return np.asarray(_RIDGE * self._solve(padded)[: self._width])


def signed_weights(rows: csr_array, target: Vector, signed: Mask) -> Vector:
    """Of the combination nearest to the target in which no `signed` row has a negative weight.

    Lawson and Hanson's method, but it starts from all rows and lets many enter at once, since at
    a solution nearly all active rows carry weight.
    """
    weights, used = np.zeros(len(signed)), np.ones(len(signed), bool)
    for _ in range(_MOST_SOLVES):
        trial = np.zeros(len(signed))
        trial[used] = free_weights(rows[np.flatnonzero(used)], target)
        wrong = np.flatnonzero(signed & (trial < 0))
        if wrong.size:
            shares = weights[wrong] / (weights[wrong] - trial[wrong])
            weights += shares.min() * (trial - weights)
            leaving = wrong[shares == shares.min()]
            weights[leaving], used[leaving] = 0.0, False
            continue
        weights = trial
        terms = abs(target) + abs(rows).T @ abs(weights)
        entering = ~used & (rows @ (target - rows.T @ weights) > _ROUNDING * (abs(rows) @ terms))
        if not entering.any():
            break
        used |= entering
    return weights


def free_weights(rows: csr_array, target: Vector) -> Vector:
    """A row with one entry, such as a bound, meets its column exactly, whatever the units."""
    singles = np.flatnonzero(np.diff(rows.indptr) == 1)
    columns, first = np.unique(rows.indices[rows.indptr[singles]], return_index=True)
    singles = singles[first]
    rest = np.setdiff1d(np.arange(len(target)), columns)
    weights = Span(rows[:, rest]).weights(target[rest])
    weights[singles] = (target - rows.T @ weights)[columns] / rows.data[rows.indptr[singles]]
    return weights
