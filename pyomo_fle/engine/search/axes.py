"""Starts from a search along each axis, which pays where the variables hardly interact."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.search.sampler import Sampler, Spot, Start

_POINTS_PER_TURN, _FIRST_POINTS = 8, 5
# The lines are drawn anew once the best point lies this far from where they last led.
_MOVED = 0.02
_FINEST, _FIRST_STEP = 1e-3, 5e-3
# Shares of the heights' spread on a line: a gain worth a point in a dip, and the gain that the
# choice of a gap hopes for.
_WORTHWHILE, _HOPED = 1e-3, 1e-2
# One point in so many goes into a gap, however well the dips pay.
_GAP_EVERY = 3


class Axes:
    """The lines all run through one point, and the lowest places on them are combined."""

    def __init__(self) -> None:
        self._lines: list[_Line] = []
        self._through: Spot
        self._led_to: Vector

    def __call__(self, sampler: Sampler) -> Start | None:
        best = sampler.best
        if not self._lines or np.abs(best.place - self._led_to).max() > _MOVED:
            self._through = best
            self._lines = [_Line(place, best.height) for place in best.place]
        for _ in range(_POINTS_PER_TURN):
            points = np.tile(self._through.place, (len(self._lines), 1))
            np.fill_diagonal(points, places := [line.next() for line in self._lines])
            for line, place, spot in zip(self._lines, places, sampler.look(points), strict=True):
                line.add(place, spot.height)
        combined, self._led_to = np.array([line.lowest for line in self._lines]), best.place
        if np.abs(combined - best.place).max() < _FINEST:
            return None
        if sampler.look(combined[None])[0].height > sampler.best.height:
            self._lines = []
        self._led_to = sampler.best.place
        return Start(sampler.best.candidate, _FIRST_STEP)


class _Line:
    """A global search in one variable: Baudiš and Pošík's Brent-STEP."""

    def __init__(self, place: float, height: float) -> None:
        self._places, self._heights = np.array([place]), np.array([height])

    @property
    def lowest(self) -> float:
        return float(self._places[self._heights.argmin()])

    def add(self, place: float, height: float) -> None:
        index = np.searchsorted(self._places, place)
        self._places = np.insert(self._places, index, place)
        self._heights = np.insert(self._heights, index, height)

    def next(self) -> float:
        worked = np.isfinite(self._heights)
        rises = np.where(worked, self._heights, max(self._heights[worked], default=0.0))
        rises -= rises.min()
        if len(rises) < _FIRST_POINTS or not (spread := float(np.median(rises))):
            return self._in_a_gap(np.ones(len(rises)))
        place, depth = self._in_a_dip(rises)
        if depth < -_WORTHWHILE * spread and len(rises) % _GAP_EVERY:
            return place
        return self._in_a_gap(np.sqrt(rises + _HOPED * spread))

    def _in_a_dip(self, rises: Vector) -> tuple[float, float]:
        """The lowest vertex of the parabolas through three neighbours, and its height."""
        gaps = np.diff(self._places)
        slopes = np.diff(rises) / gaps
        bends = np.diff(slopes) / (gaps[:-1] + gaps[1:])
        shifts = -(slopes[:-1] + bends * gaps[:-1]) / (2 * bends)
        open_dips = (slopes[:-1] < 0) & (slopes[1:] > 0) & (np.abs(shifts) >= _FINEST)
        depths = np.where(open_dips, rises[1:-1] - bends * shifts**2, np.inf)
        index = depths.argmin()
        return self._places[index + 1] + shifts[index], depths[index]

    def _in_a_gap(self, roots: Vector) -> float:
        """The middle of the gap in which the flattest parabola would reach a new low."""
        places = self._places
        # Mirror images beyond the ends make the outer gaps like any other.
        ends = np.concatenate([[-places[0]], places, [2 - places[-1]]])
        roots = np.pad(roots, 1, mode="edge")
        index = (np.diff(ends) / (roots[1:] + roots[:-1])).argmax()
        return float(np.clip(ends[index : index + 2], 0, 1).mean())
