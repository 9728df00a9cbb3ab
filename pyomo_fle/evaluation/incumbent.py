"""The best point so far."""

from pyomo_fle.core.gateway import Sample


def rank(sample: Sample, feasibility_tolerance: float) -> tuple[bool, float]:
    """Sorts samples as an `Incumbent` ranks them, the best first."""
    infeasible = sample.violation > feasibility_tolerance
    return infeasible, sample.violation if infeasible else sample.objective


class Incumbent:
    """Feasible points rank by objective, ahead of all others, which rank by violation."""

    def __init__(self, feasibility_tolerance: float) -> None:
        self.sample: Sample | None = None
        self._tolerance = feasibility_tolerance
        self._margin = 0.0

    @property
    def feasible(self) -> bool:
        return self.sample is not None and self.sample.violation <= self._tolerance

    def offer(self, sample: Sample) -> None:
        if not sample.failed and self._is_beaten_by(sample):
            self.sample = sample

    def nominate(self, estimate: Sample, margin: float) -> None:
        self.sample, self._margin = estimate, margin

    def _is_beaten_by(self, sample: Sample) -> bool:
        if self.sample is None:
            return True
        if not self.feasible:
            return sample.violation < self.sample.violation
        lower = sample.objective < self.sample.objective - self._margin
        return lower and sample.violation <= self._tolerance
