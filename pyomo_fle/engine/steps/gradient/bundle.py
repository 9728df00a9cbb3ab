"""The gradients already paid for, kept as cutting planes."""

from itertools import compress

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import squared_norms
from pyomo_fle.engine.numerics.matrices import Mask, Table
from pyomo_fle.engine.steps.gradient.frame import Frame, Trial
from pyomo_fle.engine.steps.gradient.metric import Metric

_CUTS_PER_VARIABLE = 2
_MOST_CUTS = 50
_CONCAVITY_MARGIN = 2.0
_DISTANCE_PENALTY = 0.01


class Bundle:
    def __init__(self, size: int) -> None:
        self._capacity = min(_CUTS_PER_VARIABLE * size + 2, _MOST_CUTS)
        self.gradients: Table = np.empty((0, size))
        self.trials: list[Trial] = []
        self._points: Table = np.empty((0, size))
        self._values: Vector = np.empty(0)
        self._idle: Vector = np.empty(0)

    def __len__(self) -> int:
        return len(self._values)

    def add(self, at: Trial, gradient: Vector) -> None:
        """Add a cut, in place of the longest unused if the bundle is full."""
        kept = np.ones(len(self), bool)
        if len(self) == self._capacity:
            kept[self._idle.argmax()] = False
        self._keep(kept)
        self.trials.append(at)
        self.gradients = np.vstack([self.gradients, gradient])
        self._points = np.vstack([self._points, at.point])
        self._values, self._idle = np.append(self._values, at.value), np.append(self._idle, 0.0)

    def revalue(self, frame: Frame) -> None:
        """Drop the latest cut, and those that a new penalty has made wrong."""
        kept = np.array([frame.trial(trial.record).value == trial.value for trial in self.trials])
        kept[-1] = False
        self._keep(kept)

    def _keep(self, kept: Mask) -> None:
        self.trials = list(compress(self.trials, kept))
        self.gradients, self._points = self.gradients[kept], self._points[kept]
        self._values, self._idle = self._values[kept], self._idle[kept]

    def mark_used(self, weights: Vector) -> None:
        self._idle = np.where(weights > 0, 0.0, self._idle + 1)

    def safe_gaps(self, centre: Trial, metric: Metric, error: float) -> Vector:
        """How far below the centre's value to lay each cut, so that no stale one bars the way.

        A cut that passes above another's point, by more than `error`, shows that the function is
        concave somewhere. Every cut is lowered as if its own piece were. Distance is the
        geometric mean of the plain one and the metric's.
        """
        gaps, offsets = self._gaps(centre), self._points - centre.point
        stretched = metric.stretch(offsets)
        excess = self.gradients @ offsets.T - gaps[:, None] + (centre.value - self._values)
        spans = cdist(offsets, offsets) * cdist(stretched, stretched)
        concavity = (excess / np.where((excess > error) & (spans > 0), spans, np.inf)).max()
        distances = squared_norms(stretched)
        reach = np.sqrt(squared_norms(offsets)) * np.sqrt(distances)
        gaps = np.abs(gaps + _CONCAVITY_MARGIN * concavity * reach)
        safe: Vector = np.maximum(gaps - gaps.min(), _DISTANCE_PENALTY * distances)
        return safe

    def _gaps(self, centre: Trial) -> Vector:
        offsets = self._points - centre.point
        gaps: Vector = centre.value - self._values + (self.gradients * offsets).sum(axis=1)
        return gaps
