"""Which points are feasible, and which of two is better. Nothing else decides either.

The order is Deb's feasibility rule (2000): feasible points by their objective, then the others by
their violation, then those that failed.
"""

import math

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector

# The tolerance is absolute, and would swallow a limit in farads. It shrinks with those below this.
_SMALL_LIMIT = 0.01


class Ranking:
    def __init__(self, problem: Problem, feasibility_tolerance: float) -> None:
        self.problem, self._rows, self.tolerance = problem, problem.nonlinear, feasibility_tolerance
        limits = np.abs([self._rows.lower, self._rows.upper])
        sizes = np.where(limits > 0, limits, np.inf).min(axis=0)
        self.tolerances: Vector = feasibility_tolerance * np.minimum(sizes / _SMALL_LIMIT, 1.0)
        """By how much each nonlinear row may miss its limits."""

    def relax(self) -> bool:
        """Allow small limits the whole tolerance, once a search has found no way to do better.

        Tell whether that changes anything.
        """
        stricter = bool((self.tolerances < self.tolerance).any())
        self.tolerances = np.full(len(self.tolerances), self.tolerance)
        return stricter

    def is_feasible(self, sample: Sample) -> bool:
        return not sample.failed and self._excess(sample) <= 1

    def key(self, sample: Sample) -> tuple[int, float]:
        """Sorts samples, the best first."""
        if sample.failed:
            return 2, math.inf
        excess = self._excess(sample)
        return (0, sample.objective) if excess <= 1 else (1, excess)

    def is_better(self, sample: Sample, other: Sample, by: float = 0.0) -> bool:
        """If both are feasible, its objective must be lower by more than `by`."""
        (kind, value), (other_kind, other_value) = self.key(sample), self.key(other)
        return (kind, value) < (other_kind, other_value - (0.0 if other_kind else by))

    def _excess(self, sample: Sample) -> float:
        """The largest violation, in multiples of its tolerance."""
        if not sample.violation:
            return 0.0
        rows = self._rows.violations(sample.constraints) / self.tolerances
        return float(rows.max(initial=sample.violation / self.tolerance))
