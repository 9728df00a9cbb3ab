"""The best point so far: the one that is loaded, logged and shown to the callback."""

from bisect import insort
from collections.abc import Callable

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.pareto import ParetoSet
from pyomo_fle.core.ranking import Ranking

# Runners-up are kept for when an estimate shows that the leaders were lucky draws.
_MOST_CONTENDERS = 32


class Incumbent:
    """Under noise a single draw may be lucky, so it must beat the best estimate by a margin.

    With several objectives the best point is the balanced one of the front. Once there are
    estimates, only they join the front, and one that replaces all others begins it anew.
    """

    def __init__(self, ranking: Ranking) -> None:
        self._ranking = ranking
        self._draws: list[Sample] = []
        self._estimates: list[Sample] = []
        self._margin = 0.0
        self._front = ParetoSet(ranking.problem)

    @property
    def sample(self) -> Sample | None:
        draws, estimates = self._draws, self._estimates
        if self._front:
            return self._front.balanced()
        if not estimates:
            return draws[0] if draws else None
        # The least violation ever drawn is mostly luck.
        drawn = draws and self._ranking.is_feasible(draws[0])
        drawn = drawn and self._ranking.is_better(draws[0], estimates[0], self._margin)
        return draws[0] if drawn else estimates[0]

    @property
    def front(self) -> list[Sample]:
        """In the order of the first objective. Empty with one objective."""
        if not self._ranking.problem.further_objectives:
            return []
        # A point that missed the front may be feasible since the ranking was relaxed.
        best = self.sample
        return self._front.ordered() or ([best] if best and self.feasible else [])

    @property
    def feasible(self) -> bool:
        return (best := self.sample) is not None and self._ranking.is_feasible(best)

    def offer(self, sample: Sample) -> None:
        if not sample.failed:
            self._enter(sample, self._draws)

    def nominate(
        self, estimate: Sample, margin: float, replaces: Callable[[Sample], bool] | None = None
    ) -> None:
        """See `Gateway.nominate`."""
        for contenders in (self._draws, self._estimates):
            contenders[:] = [each for each in contenders if replaces and not replaces(each)]
        if replaces is None:
            self._front = ParetoSet(self._ranking.problem)
        self._margin = margin
        self._enter(estimate, self._estimates)

    def _enter(self, sample: Sample, contenders: list[Sample]) -> None:
        insort(contenders, sample, key=self._ranking.key)
        del contenders[_MOST_CONTENDERS:]
        may_join = contenders is self._estimates or not self._estimates
        if (
            self._ranking.problem.further_objectives
            and may_join
            and self._ranking.is_feasible(sample)
        ):
            self._front.add(sample)
