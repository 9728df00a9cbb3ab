"""The distinct minima that a global search has found, and what it tells the user of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.program import Vector

SAME_PLACE = 1e-3
"""Points this close, as a share of the searched range, are one minimum."""


@dataclass(eq=False)
class Basin:
    sample: Sample
    """Its lowest point so far."""
    place: Vector
    visits: int = 0
    """How many descents ended in it."""


class Minima:
    """Feasible local minima. `place` gives a point's variables as shares of their ranges."""

    def __init__(self, place: Callable[[Vector], Vector]) -> None:
        self._place = place
        self._basins: list[Basin] = []

    def nearest(self, x: Vector) -> tuple[Basin | None, float]:
        """With its distance, in the variable that differs most."""
        if not self._basins:
            return None, math.inf
        offsets = np.array([basin.place for basin in self._basins]) - self._place(x)
        distances = np.abs(offsets).max(axis=1, initial=0.0)
        return self._basins[distances.argmin()], float(distances.min())

    def add(
        self, sample: Sample, are_joined: Callable[[Sample, Sample], bool] = lambda *_: False
    ) -> Basin:
        """Count a descent that ended at a minimum.

        `are_joined` may show that it is the nearest known one, though they lie apart.
        """
        basin, distance = self.nearest(sample.x)
        if basin is None or not (distance <= SAME_PLACE or are_joined(basin.sample, sample)):
            self._basins.append(basin := Basin(sample, self._place(sample.x)))
        elif sample.objective < basin.sample.objective:
            self.revise(basin, sample)
        basin.visits += 1
        return basin

    def revise(self, basin: Basin, sample: Sample) -> None:
        """Give a basin a better known point, such as a polished one."""
        basin.sample, basin.place = sample, self._place(sample.x)

    def remove(self, basin: Basin) -> None:
        """It has turned out to be no minimum."""
        self._basins.remove(basin)

    def lead_with(self, best: Sample) -> list[str]:
        """No listed minimum may displace the best point of a search cut short. Remark on that."""
        if not self._basins or min(b.sample.objective for b in self._basins) <= best.objective:
            return []
        self.add(best)
        return ["The best point has not been checked to be a minimum."]

    def attached_to(
        self, stop: Stop, winner: Basin | None = None, remarks: Sequence[str] = ()
    ) -> Stop:
        """The end of a global search: the verdict on `winner`, or whatever cut the search short.

        It gives the same `Stop` back, since the evaluator knows some of its own by their type.
        A minimum that seems lower than the winner, by too little to matter, is listed as a tie.
        """
        basins = sorted(self._basins, key=lambda each: (each is not winner, each.sample.objective))
        sentences = [stop.message]
        if basins and stop.status is not Status.UNBOUNDED:
            found = "1 minimum" if len(basins) == 1 else f"{len(basins)} distinct minima"
            often = "once" if basins[0].visits == 1 else f"{basins[0].visits} times"
            sentences.append(
                f"The global search found {found}, and reached the best {often}. "
                "Nothing is proven: a better one may exist."
            )
        stop.message = " ".join([*sentences, *remarks])
        floor = winner.sample.objective if winner else -math.inf
        stop.minima = [replace(b.sample, objective=max(b.sample.objective, floor)) for b in basins]
        return stop
