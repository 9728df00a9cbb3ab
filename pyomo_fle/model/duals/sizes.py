"""The typical size of each variable, which makes tolerances independent of units."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_fle.core.program import Vector

_NEGLIGIBLE = 1e-3


class Sizes(NamedTuple):
    """They differ only for a value near 0, which may be 0 or may be in small units."""

    least: Vector
    likely: Vector
    most: Vector


def typical_sizes(
    x: Vector, hints: Vector, ranges: Vector, constraints: csr_array, affine: csr_array
) -> Sizes:
    """`hints` are sizes that the user gave or implied, and 0 where there is none.

    A variable near 0 is taken to matter as much as the others in one of the `affine` rows, or else
    to be of size 1. It is not likely to outweigh the others in any of the `constraints`.
    """
    evident = np.maximum(abs(x), hints)
    totals = abs(constraints) @ evident
    most = _as_the_others(affine, totals, evident)
    most = np.minimum(np.where(most < np.inf, most, 1.0), np.where(ranges, ranges, np.inf))
    most = np.where((hints > 0) | (evident > _NEGLIGIBLE * most), evident, most)
    likely = np.clip(_as_the_others(constraints, totals, evident), evident, most)
    return Sizes(np.where(evident, evident, likely), likely, most)


def _as_the_others(rows: csr_array, totals: Vector, sizes: Vector) -> Vector:
    """The least size at which each variable would match the rest of a row's total."""
    entries = rows.tocoo()
    slopes = abs(entries.data)
    own = slopes * sizes[entries.col]
    others = totals[entries.row] - own
    telling = others > _NEGLIGIBLE * own
    matching = np.full(len(sizes), np.inf)
    np.minimum.at(matching, entries.col[telling], others[telling] / slopes[telling])
    return matching
