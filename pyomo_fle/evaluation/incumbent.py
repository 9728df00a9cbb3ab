"""The best point so far: the one that is loaded, logged and shown to the callback."""

from bisect import insort
from collections.abc import Callable

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.ranking import Ranking

# Runners-up are kept for when an estimate shows that the leaders were lucky draws.
_MOST_CONTENDERS = 32


class Incumbent:
    """Under noise a single draw may be lucky, so it must beat the best estimate by a margin."""

    def __init__(self, ranking: Ranking) -> None:
        self.sample: Sample | None = None
        self._ranking = ranking
        self._draws: list[Sample] = []
        self._estimates: list[Sample] = []
        self._margin = 0.0

    @property
    def feasible(self) -> bool:
        return self.sample is not None and self._ranking.is_feasible(self.sample)

    def offer(self, sample: Sample) -> None:
        if not sample.failed:
            self._enter(sample, self._draws)

    def nominate(
        self, estimate: Sample, margin: float, replaces: Callable[[Sample], bool] | None = None
    ) -> None:
        """See `Gateway.nominate`."""
        for contenders in (self._draws, self._estimates):
            contenders[:] = [each for each in contenders if replaces and not replaces(each)]
        self._margin = margin
        self._enter(estimate, self._estimates)

    def _enter(self, sample: Sample, contenders: list[Sample]) -> None:
        insort(contenders, sample, key=self._ranking.key)
        del contenders[_MOST_CONTENDERS:]
        draws, estimates = self._draws, self._estimates
        drawn = not estimates or (
            draws and self._ranking.is_better(draws[0], estimates[0], self._margin)
        )
        self.sample = draws[0] if drawn else estimates[0]
