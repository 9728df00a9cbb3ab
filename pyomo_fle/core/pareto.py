"""The Pareto front of the points seen so far, and its balanced point."""

from itertools import compress

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector

# Objectives with a common minimum leave a few points that differ in their last digits. Those are
# one point if they are so small a share of all, and lie so close, beside how far off the first lay.
_FEW, _CLOSE, _FIRST = 0.1, 1e-6, 9


class ParetoSet:
    """The samples that no other dominates. Of those with equal objectives, the first."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._samples: list[Sample] = []
        self._values = np.empty((0, len(problem.objectives)))
        self._first: list[Vector] = []
        self._added = 0

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, sample: Sample) -> None:
        values = self._problem.objective_values(sample)
        self._added += 1
        if self._added <= _FIRST:
            self._first.append(values)
        if (self._values <= values).all(axis=1).any():
            return
        kept = np.asarray((self._values < values).any(axis=1))
        self._samples = [*compress(self._samples, kept.tolist()), sample]
        self._values = np.vstack([self._values[kept], values])

    def ordered(self) -> list[Sample]:
        """From the best value of the first objective to its worst."""
        if self._is_one_point():
            return [self.balanced()]
        return [self._samples[index] for index in np.lexsort(self._values.T[::-1])]

    def balanced(self) -> Sample:
        """The sample whose largest shortfall is least: the Chebyshev compromise.

        A shortfall is the way from an objective's best value here to its worst, so it has no unit.
        """
        spans = np.ptp(self._values, axis=0)
        shortfalls = (self._values - self._values.min(axis=0)) / np.where(spans > 0, spans, 1.0)
        ties = (*self._values.T[::-1], shortfalls.sum(axis=1))
        return self._samples[int(np.lexsort((*ties, shortfalls.max(axis=1)))[0])]

    def _is_one_point(self) -> bool:
        if not 1 < len(self) <= _FEW * self._added:
            return False
        usual = np.median(np.abs(self._first - self._values.min(axis=0)), axis=0)
        return bool((np.ptp(self._values, axis=0) <= _CLOSE * usual).all())
