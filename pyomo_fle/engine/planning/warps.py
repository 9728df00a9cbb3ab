"""Monotone changes of an output's scale, under which a Gaussian process may suit it better.

The idea is Snelson, Rasmussen and Ghahramani's, "Warped Gaussian processes" (2004).
"""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Indices, Table

# A scale of this many ranges leaves the values as they are, and its inverse gives a logarithm.
_PLAIN = 1e3
# Predictions may lie this far beyond the warped values, which keeps their inverse finite.
_FARTHEST = 40.0


class Warps(NamedTuple):
    """`arcsinh((y - pivot) / scale)`: linear near the pivot, and logarithmic far from it."""

    pivots: Table
    scales: Table

    def forward(self, values: Table) -> Table:
        return np.asarray(np.arcsinh((values - self.pivots) / self.scales))

    def backward(self, warped: Table) -> Table:
        bounded = np.minimum(np.maximum(warped, -_FARTHEST), _FARTHEST)
        return np.asarray(self.pivots + self.scales * np.sinh(bounded))

    def log_slopes(self, values: Table) -> Table:
        return np.asarray(-np.log(np.hypot(values - self.pivots, self.scales)))

    def chosen(self, choices: Indices) -> "Warps":
        """One of the `candidates` for each column."""
        columns = np.arange(len(choices))
        return Warps(self.pivots[choices, columns], self.scales[choices, columns])


def candidates(values: Table, distances: Vector) -> Warps:
    """Several warps, one a row, for each column. The first row of values is the one of interest."""
    ordered, count = np.sort(values, axis=0), len(values)
    least, most, middle = ordered[0], ordered[-1], ordered[count // 2]
    extent = np.where(most > least, most - least, np.abs(most) * 1e-12 + 1e-100)
    quarter = max(count // 4, 1) % count
    sharp = extent / _PLAIN**3

    def gap(distances: Table) -> Table:
        return np.where(distances > sharp, distances, extent)

    # Runs gather on a constraint's limit, so how little they differ says nothing of its slope.
    slopes = np.sort(
        np.abs(values - values[0]) / np.where(distances > 0, distances, np.inf)[:, None], axis=0
    )
    change = slopes[-1 - count // 8] * np.sort(distances)[count // 2]
    one_sign = (least > 0) | (most < 0)
    pairs = [
        (middle, _PLAIN * extent),
        (
            0 * middle,
            np.where(
                one_sign,
                np.abs(values).min(axis=0) / _PLAIN,
                gap(np.median(np.abs(values), axis=0)),
            ),
        ),
        (values[0], gap(change) / 4),
        (values[0], gap(change)),
        (least - gap(ordered[quarter] - least), sharp),
        (least - gap(ordered[-1 - quarter] - least), sharp),
        (most + gap(most - ordered[-1 - quarter]), sharp),
        (most + gap(most - ordered[quarter]), sharp),
    ]
    pivots, scales = zip(*pairs, strict=True)
    return Warps(np.array(pivots), np.array(scales))
