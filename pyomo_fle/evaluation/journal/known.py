"""The recorded points that a driver may build on, in bounded memory."""

import heapq

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.evaluation.calls import is_allowed
from pyomo_fle.evaluation.keys import Key, place_key

# 32 MB: about 3,500 points of 1,000 variables, or 29,000 of 10.
_MOST_FLOATS = 4_000_000
# What a point takes beside its numbers.
_OVERHEAD_IN_FLOATS = 128

Order = tuple[int, ...]


class KnownPoints:
    """Distinct, allowed and with values. When there are too many, the worst are dropped."""

    def __init__(self, problem: Problem, feasibility_tolerance: float) -> None:
        self._problem = problem
        self._tolerance = feasibility_tolerance
        self._ranking = Ranking(problem, feasibility_tolerance)
        outputs = sum(len(site.outputs) for site in problem.program.sites)
        floats = problem.size + outputs + len(problem.nonlinear) + _OVERHEAD_IN_FLOATS
        self._capacity = max(1, _MOST_FLOATS // floats)
        self._points: dict[Key, tuple[Order, Sample]] = {}
        self._worst_first: list[tuple[tuple[float, ...], Key]] = []

    def add(self, sample: Sample, order: Order) -> None:
        """`order` sorts the points and breaks ties, so that the order of adding does not."""
        key = place_key(sample.x)
        if sample.failed or key in self._points:
            return
        if not is_allowed(self._problem, sample.x, self._tolerance):
            return
        self._points[key] = order, sample
        negated = tuple(-part for part in (*self._ranking.key(sample), *order))
        heapq.heappush(self._worst_first, (negated, key))
        if len(self._points) > self._capacity:
            del self._points[heapq.heappop(self._worst_first)[1]]

    @property
    def best(self) -> Sample | None:
        return self._points[max(self._worst_first)[1]][1] if self._points else None

    def samples(self) -> list[Sample]:
        return [sample for _, sample in sorted(self._points.values(), key=lambda pair: pair[0])]
