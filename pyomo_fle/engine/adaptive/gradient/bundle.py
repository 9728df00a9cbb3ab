"""The gradients already paid for, kept as cutting planes."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.gradient.frame import Matrix, Trial, squared_lengths
from pyomo_fle.engine.adaptive.gradient.metric import Metric

_CUTS_PER_VARIABLE = 2
_MOST_CUTS = 50
_CONCAVITY_MARGIN = 2.0
_DISTANCE_PENALTY = 0.01


class Bundle:
    def __init__(self, size: int) -> None:
        self._capacity = min(_CUTS_PER_VARIABLE * size + 2, _MOST_CUTS)
        self.points: Matrix = np.empty((0, size))
        self.gradients: Matrix = np.empty((0, size))
        self.values: Vector = np.empty(0)
        self._idle: Vector = np.empty(0)

    def __len__(self) -> int:
        return len(self.values)

    def add(self, at: Trial, gradient: Vector) -> None:
        """Add a cut, in place of the longest unused if the bundle is full."""
        kept = np.ones(len(self), bool)
        if len(self) == self._capacity:
            kept[self._idle.argmax()] = False
        self.points = np.vstack([self.points[kept], at.point])
        self.gradients = np.vstack([self.gradients[kept], gradient])
        self.values = np.append(self.values[kept], at.value)
        self._idle = np.append(self._idle[kept], 0.0)

    def mark_used(self, weights: Vector) -> None:
        self._idle = np.where(weights > 0, 0.0, self._idle + 1)

    def gaps(self, centre: Trial) -> Vector:
        """How far each cut lies below the function at the centre."""
        offsets = self.points - centre.point
        gaps: Vector = centre.value - self.values + (self.gradients * offsets).sum(axis=1)
        return gaps

    def safe_gaps(self, centre: Trial, metric: Metric, noise: float) -> Vector:
        """The gaps, widened with distance so that no stale cut bars the way down.

        A cut that passes above another's point shows that the function is concave somewhere.
        Every cut is lowered as if its own piece were, with distance measured both plainly and
        in the metric.
        """
        gaps, offsets = self.gaps(centre), self.points - centre.point
        excess = self.gradients @ offsets.T - gaps[:, None] + (centre.value - self.values)
        np.fill_diagonal(excess, 0.0)
        above, below = np.nonzero(excess > noise)
        distances = metric.squared_distances(offsets)
        if len(above):
            apart = offsets[above] - offsets[below]
            spans = np.sqrt(squared_lengths(apart)) * np.sqrt(metric.squared_distances(apart))
            concavity = np.max(excess[above, below] / spans, where=spans > 0, initial=0.0)
            reach = np.sqrt(squared_lengths(offsets)) * np.sqrt(distances)
            gaps += _CONCAVITY_MARGIN * concavity * reach
        gaps = np.abs(gaps)
        return np.maximum(gaps - gaps.min(), _DISTANCE_PENALTY * distances)
