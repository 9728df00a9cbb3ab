"""The Pareto front of the points seen so far, and its balanced point."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.problem import Problem


class ParetoSet:
    """The samples that no other dominates. Of those with equal objectives, the first."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._samples: list[Sample] = []
        self._values = np.empty((0, len(problem.objectives)))

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, sample: Sample) -> None:
        values = self._problem.objective_values(sample)
        if (self._values <= values).all(axis=1).any():
            return
        self._keep((self._values < values).any(axis=1).tolist())
        self._samples.append(sample)
        self._values = np.vstack([self._values, values])

    def discard(self, unwanted: Callable[[Sample], bool]) -> None:
        self._keep([not unwanted(sample) for sample in self._samples])

    def ordered(self) -> list[Sample]:
        """From the best value of the first objective to its worst."""
        return [self._samples[index] for index in np.lexsort(self._values.T[::-1])]

    def balanced(self) -> Sample:
        """The sample whose largest shortfall is least: the Chebyshev compromise.

        A shortfall is the way from an objective's best value here to its worst, so it has no unit.
        """
        spans = np.ptp(self._values, axis=0)
        shortfalls = (self._values - self._values.min(axis=0)) / np.where(spans > 0, spans, 1.0)
        ties = (*self._values.T[::-1], shortfalls.sum(axis=1))
        return self._samples[np.lexsort((*ties, shortfalls.max(axis=1)))[0]]

    def _keep(self, kept: list[bool]) -> None:
        self._samples = list(compress(self._samples, kept))
        self._values = self._values[kept]
