"""The runs that a search may learn from, in bounded memory."""

from collections.abc import Iterable

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.evaluation.keys import place_key

# 32 MB: about 3,500 points of 1,000 variables, or 29,000 of 10.
_MOST_FLOATS = 4_000_000
# What a point takes beside its numbers.
_OVERHEAD_IN_FLOATS = 128


class Table:
    """Samples in the order of their arrival. A full table keeps its best half and last quarter."""

    def __init__(self, ranking: Ranking, samples: Iterable[Sample] = ()) -> None:
        problem = ranking.problem
        outputs = sum(len(site.outputs) for site in problem.program.sites)
        floats = problem.size + outputs + len(problem.nonlinear) + _OVERHEAD_IN_FLOATS
        self.samples: list[Sample] = []
        self._ranking = ranking
        self._capacity = max(4, _MOST_FLOATS // floats)
        self._places: set[bytes] = set()
        for sample in samples:
            self.add(sample)

    def holds(self, x: Vector) -> bool:
        return place_key(x) in self._places

    def add(self, sample: Sample) -> None:
        if len(self.samples) == self._capacity:
            self._thin()
        self.samples.append(sample)
        self._places.add(place_key(sample.x))

    def _thin(self) -> None:
        older = self.samples[: -(self._capacity // 4)]
        best = set(sorted(older, key=self._ranking.key)[: self._capacity // 2])
        self.samples = [sample for sample in older if sample in best] + self.samples[len(older) :]
        self._places = {place_key(sample.x) for sample in self.samples}
