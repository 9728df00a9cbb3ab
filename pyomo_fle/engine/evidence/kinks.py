"""Whether the black boxes have kinks.

Halving a segment leaves a quarter of a smooth function's bend, but a half of a kink's.
"""

import math

import numpy as np

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive, observed
from pyomo_fle.engine.evidence.lines import ROUNDOFF
from pyomo_fle.engine.evidence.schedule import Schedule
from pyomo_fle.engine.numerics.matrices import Table, finite
from pyomo_fle.engine.space.layout import Layout

_LEAST_ZOOMS, _MOST_ZOOMS = 3, 9
# Close up, the second differences of a smooth function agree to within this share.
_UNEVEN = 0.3
# Over the first share of a segment, a function is straight if it has the second of the mean bend.
_CLOSE_UP, _STRAIGHT = 0.004, 0.3
# The power of a segment's length with which its bend grows is in this range at a kink.
_KINK_POWERS = (0.73, 1.47)
# The bend must halve this often in a row, go one way, and leave one end of the segment straight.
_SIGNS_NEEDED, _ONE_SIDED, _ALONE = 2, 0.9, 0.1

# The mean miss of the latest steps raises a suspicion above the first level. Below the second,
# steps no longer cross the kinks that were found.
_MEMORY, _SUSPICIOUS, _CROSSING = 6, 0.15, 0.05
_BACK_OFF = 1.5


def is_kink_growth(stretch: float, growth: float) -> bool:
    """Whether a bend that grows so much over a stretched segment is nearer linear than square."""
    return bool(stretch ** _KINK_POWERS[0] < growth < stretch ** _KINK_POWERS[1])


class Kinks:
    def __init__(self, layout: Layout, archive: Archive, gateway: Gateway) -> None:
        self._layout, self._archive, self._gateway = layout, archive, gateway
        self.sightings = 0
        """On how many lines in a row a look has found one."""
        self.clean_lines = 0
        self._mean_miss, self._steps, self._noted = 0.0, 1, False
        self._looks = Schedule(0, _BACK_OFF)

    @property
    def found(self) -> bool:
        return self.sightings > 0

    @property
    def crossing(self) -> bool:
        """Whether the latest gradient steps have crossed some."""
        return self.found and self._mean_miss > _CROSSING

    def settle(self, *, sharp: bool) -> None:
        """Polls all around the iterate have shown a sharp bend, or none."""
        self.sightings = max(self.sightings, 1) if sharp else 0
        self._mean_miss = max(self._mean_miss, _SUSPICIOUS) if sharp else 0.0

    def look(self, start: Vector, span: Vector, weights: Vector) -> bool:
        """Zoom in on the sharpest bend along a segment, in a weighted sum of what is `observed`."""
        shares = self._zoom(start, span, weights)
        self.sightings = 0 if shares is None else self.sightings + 1
        self.clean_lines += shares is None
        if shares is not None and len(shares):
            self.note(int(shares.argmax()))
        return self.found

    def is_suspected(self, rise: float, slopes: tuple[float, float], error: float) -> bool:
        """Take in a step, and tell whether a look along it is due.

        A smooth function rises by the mean of its slopes at the two ends of a short step. With a
        kink on the way it misses that by a share of the change in slope. A change within the
        slopes' `error` tells nothing.
        """
        change = abs(slopes[1] - slopes[0])
        if not change > error:
            return False
        miss = min(abs(2 * rise - sum(slopes)) / change, 1.0)
        self._steps = min(self._steps + 1, _MEMORY)
        self._mean_miss += (miss - self._mean_miss) / self._steps
        suspicious = min(miss, self._mean_miss) > _SUSPICIOUS
        return suspicious and not self.found and self._looks.is_due(self._archive.count)

    def _zoom(self, start: Vector, span: Vector, weights: Vector) -> Vector | None:
        """How sharply each output bends at the kink, if there is one."""
        used = np.flatnonzero(weights)

        def tabulate(shares: list[float]) -> Table:
            records = self._archive.probe(start + share * span for share in shares)
            return np.array([observed(record) for record in records])

        table, last_size, signs = tabulate([0, 0.25, 0.5, 0.75, 1]), math.nan, 0
        roundoff = ROUNDOFF * np.abs(table[2, used] * weights[used]).sum()
        for zoom in range(1, _MOST_ZOOMS + 1):
            bends = np.diff(table[:, used] @ weights[used], 2)
            size, sharpest = float(np.abs(bends).sum()), int(np.abs(bends).argmax())
            if not np.ptp(bends) > _UNEVEN * abs(bends[sharpest]) > roundoff:
                # Many kinks on one segment bend as evenly as a curve, but are straight between.
                straight = _STRAIGHT * abs(bends[1]) * (4 * _CLOSE_UP) ** 2
                if not straight > roundoff:
                    return None
                close = tabulate([0.5 - _CLOSE_UP, 0.5 + _CLOSE_UP]) - table[2]
                bend = close.sum(axis=0)[used] @ weights[used]
                return self._sharpness(table, sharpest) if abs(bend) < straight else None
            halved = is_kink_growth(2, np.divide(last_size, size))
            signs = signs + 1 if halved and abs(bends.sum()) > _ONE_SIDED * size else 0
            alone = np.abs(bends[::2]).min() < _ALONE * size
            if zoom >= _LEAST_ZOOMS and signs >= _SIGNS_NEEDED and alone:
                return self._sharpness(table, sharpest)
            start, span, last_size = start + sharpest / 4 * span, span / 2, size
            table = np.insert(
                table[sharpest : sharpest + 3], [1, 2], tabulate([0.25, 0.75]), axis=0
            )
        return None

    def _sharpness(self, table: Table, row: int) -> Vector:
        outputs = table[:, self._layout.constraints.stop :]
        return finite(np.abs(np.diff(outputs, 2, axis=0)[row]) / np.ptp(outputs, axis=0))

    def note(self, output: int) -> None:
        if not self._noted:
            self._noted = True
            self._gateway.note(f"{self._layout.describe(output)} has a kink.")
