"""The distinct minima that a global search has found, and what it tells the user of them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.search.candidate import Candidate
from pyomo_fle.engine.search.sampler import Sampler, Start
from pyomo_fle.engine.search.trials import Trials

# As shares of the cube's side: points this close are one minimum, and a descent this close to one
# has entered its basin, if it began ten times as far away.
_SAME_PLACE, _NEAR = 1e-3, 0.03
# Shares of the way from the higher of two minima to the lower, where a ridge is looked for.
_RIDGE_TESTS = (0.38, 0.05)
_MOST_LOOSE_ENDS = 20


@dataclass(eq=False)
class Basin:
    bottom: Candidate
    place: Vector
    visits: int = 0
    """How many descents ended in it."""


class Minima:
    """Two are one if no ridge lies between them: the hill-valley test of Ursem (1999)."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._ranking = trials, trials.run.gateway.ranking
        self._basins: list[Basin] = []
        self._loose_ends: list[Candidate] = []

    def around(self, x: Vector) -> Basin | None:
        basin, distance = self._nearest(x)
        return basin if distance <= _NEAR else None

    def entered(self, sample: Sample, origin: Vector) -> Basin | None:
        """The known basin at whose bottom a descent from `origin` is about to end."""
        basin, distance = self._nearest(sample.x)
        if (
            basin is None
            or distance > _NEAR
            or self._ranking.is_better(sample, basin.bottom.sample)
        ):
            return None
        began = np.abs(self._place(origin) - basin.place).max()
        return basin if distance <= max(began / 10, _SAME_PLACE) else None

    def add(self, end: Candidate, sampler: Sampler, visits: int = 1) -> None:
        """Count descents that ended at a feasible minimum."""
        basin, distance = self._nearest(end.x)
        if basin is None or not (distance <= _SAME_PLACE or self._joins(basin, end, sampler)):
            self._basins.append(basin := Basin(end, self._place(end.x)))
        elif not self._ranking.is_better(basin.bottom.sample, end.sample):
            basin.bottom, basin.place = end, self._place(end.x)
        basin.visits += visits

    def withdraw(self, start: Candidate) -> int:
        """Unlist the minimum from which a whole descent has set out, and give its visits."""
        basin, distance = self._nearest(start.x)
        if basin is None or distance > _SAME_PLACE:
            return 0
        self._basins.remove(basin)
        return basin.visits

    def postpone(self, end: Candidate) -> None:
        """Keep the end of a descent that was given up, if it is among the lowest."""
        self._loose_ends = self._trials.order([*self._loose_ends, end])[:_MOST_LOOSE_ENDS]

    def loose_end(self, _: Sampler) -> Start | None:
        """The lowest of those, so that its minimum can be listed."""
        while self._loose_ends:
            if self.around((end := self._loose_ends.pop(0)).x) is None:
                return Start(end, _NEAR / 3, patient=True)
        return None

    def attach_to(self, stop: Stop) -> None:
        """The point that is loaded comes first. One that seems lower is listed as a tie."""
        best, remarks = self._trials.run.gateway.best, self._trials.cube.remarks()
        if self._basins and best and self._ranking.is_feasible(best):
            first = self.around(best.x)
            others = self._trials.order(each.bottom for each in self._basins if each is not first)
            ties = (
                replace(each.sample, objective=max(each.sample.objective, best.objective))
                for each in others
            )
            stop.minima, visits = [best, *ties], first.visits if first else 1
            if stop.status is not Status.UNBOUNDED:
                remarks.insert(0, _summary(len(stop.minima), visits, stop.status))
        stop.message = " ".join([stop.message, *remarks])

    def _place(self, x: Vector) -> Vector:
        """Other ranks are another place, however long their range."""
        cube = self._trials.cube
        return np.asarray(cube.coordinates(x) / np.where(cube.lattice.mask, 1.0, cube.widths))

    def _nearest(self, x: Vector) -> tuple[Basin | None, float]:
        """With its distance, in the variable that differs most."""
        if not self._basins:
            return None, math.inf
        offsets = np.array([basin.place for basin in self._basins]) - self._place(x)
        distances = np.abs(offsets).max(axis=1, initial=0.0)
        return self._basins[distances.argmin()], float(distances.min())

    def _joins(self, basin: Basin, end: Candidate, sampler: Sampler) -> bool:
        """As where a descent stalls, or the floor is flat."""
        trials = self._trials
        if not np.array_equal(basin.bottom.ranks, end.ranks):
            return False
        # A minimum that can no longer be tested must not be listed as a new one.
        if trials.run.gateway.remaining < len(_RIDGE_TESTS):
            return self._ranking.is_better(basin.bottom.sample, end.sample)
        low, high = trials.order([basin.bottom, end])
        ends = np.array([trials.cube.place(high.x), trials.cube.place(low.x)])
        level = sampler.height(high) + trials.descents.blur(high.sample)
        return all(
            sampler.look(np.array([[1 - share, share]]) @ ends)[0].height <= level
            for share in _RIDGE_TESTS
        )


def _summary(count: int, visits: int, status: Status) -> str:
    found = "1 minimum" if count == 1 else f"{count} distinct minima"
    often = "once" if visits == 1 else f"{visits} times"
    unchecked = "" if status is Status.CONVERGED else " The best has not had its final check."
    return (
        f"The global search found {found}, and reached the best {often}. "
        f"Nothing is proven: a better one may exist.{unchecked}"
    )
