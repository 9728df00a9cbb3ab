"""Finds the duals that would change with a slope which nobody knows.

Each test follows one random error in the unknown slopes, which moves whatever any error could.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, vstack

from pyomo_fle.core.program import Vector
from pyomo_fle.model.duals.least_squares import Mask, Span, unit_rows

_NEGLIGIBLE = 1e-6
_SPARE_MOVES = 8


def moved_by_free_slopes(active: csr_array, directions: csr_array) -> Mask:
    """The active rows whose weights can make up for any slope along the `directions`."""
    count = active.shape[0]
    if not (directions.nnz and active.nnz):
        return np.zeros(count, bool)
    active, directions = unit_rows(active), unit_rows(directions)
    both = csr_array(vstack([active, directions]))
    weights = np.random.default_rng(0).standard_normal(both.shape[0])
    cancelling = weights - Span(both).weights(both.T @ weights)
    return abs(Span(active).weights(directions.T @ cancelling[count:])) > _NEGLIGIBLE


def never_crossed(kept: csr_array, gradients: csr_array, calls: Sequence[Sequence[int]]) -> Mask:
    """Of rows that all evaluated points kept, those across which a box's slope is not known.

    Each of the `calls` lists the rows of its arguments among the `gradients`. Where other
    variables can make up for any move of a call's arguments, its slopes are all known.
    """
    kept, gradients = unit_rows(kept), unit_rows(gradients)
    tied = abs(gradients) @ abs(kept).sum(axis=0) > 0
    arguments = [np.array(rows, np.intp) for rows in calls if tied[list(rows)].any()]
    if not arguments:
        return np.zeros(kept.shape[0], bool)
    random, span = np.random.default_rng(0), Span(kept)
    count = min(max(map(len, arguments)), kept.shape[1]) + _SPARE_MOVES
    moves = span.across(random.standard_normal((kept.shape[1], count)) / np.sqrt(count))
    used = np.unique(np.concatenate(arguments))
    seen, error = gradients[used] @ moves, np.zeros(gradients.shape[0])
    for rows in arguments:
        error[rows] += _unseen(seen[np.searchsorted(used, rows)], random.standard_normal(len(rows)))
    return abs(span.weights(gradients.T @ error)) > _NEGLIGIBLE


def _unseen(moves: Vector, slopes: Vector) -> Vector:
    """The part of the slopes that none of the moves, which are columns, would show."""
    ridge = _NEGLIGIBLE**2
    factor = cho_factor(moves @ moves.T + ridge * np.eye(len(moves)))
    for _ in range(3):
        slopes = ridge * cho_solve(factor, slopes)
    return slopes
