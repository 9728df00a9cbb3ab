"""The Low-Eval step: a pair of opposite points, moved onto the constraints as modelled."""

from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.structured.boxes import Point, Record
from pyomo_fle.engine.structured.matrices import largest
from pyomo_fle.engine.structured.workspace import Workspace

# A direction along which the iterates have moved less than this, in units, is unexplored.
_UNEXPLORED = 1e-3
_PATH_LENGTH = 50
# A poll that comes back this close to the centre, as at a vertex, tells nothing.
_COLLAPSED = 0.01
_FAR_TOO_STEEP = 5.0
# In multiples of the merit's rounding error.
_REAL_GAIN, _REAL_RISE = 10.0, 1e6


class Purpose(Enum):
    CONFIRM = auto()
    RESTORE = auto()
    """Look for a lower violation."""
    TRACE_EDGE = auto()
    """Find out how the edge of a failing region is tilted."""


class PollStep:
    kind = StepKind.LOW
    name = "poll"

    def __init__(self, work: Workspace) -> None:
        self._work = work
        self.plan(Purpose.CONFIRM, [])

    def plan(self, purpose: Purpose, radii: Iterable[float]) -> None:
        """Poll at each radius in turn."""
        self.purpose, self._radii = purpose, list(radii)
        self.too_steep = False
        """The model's curvature is that of a kink or a ripple: it does not hold further out."""
        self.any_value = False
        self.first_records: list[Record] = []

    @property
    def done(self) -> bool:
        return not self._radii

    def take(self, search: Search) -> bool:
        work, pairs = self._work, max(1, search.gateway.width // 2)
        radii, self._radii = self._radii[:pairs], self._radii[pairs:]
        predictions = [point for radius in radii for point in self._pair(radius)]
        records = work.evaluate([point.x for point in predictions])
        self.any_value |= not records or not all(record.sample.failed for record in records)
        self._compare(predictions, records)
        self.first_records = self.first_records or records[:2]
        merit = work.merit
        required = merit(work.centre) - _REAL_GAIN * merit.rounding(work.centre)
        better = [record for record in records if merit(record) < required]
        if better:
            best = min(better, key=merit)
            work.radius = max(work.radius, work.reach(best.x))
            work.move(best)
        return bool(better)

    def _pair(self, radius: float) -> list[Point]:
        work, tracing = self._work, self.purpose is Purpose.TRACE_EDGE
        direction = self._along_edge(radius) if tracing else self._unexplored()
        step = radius * work.units * direction / (largest(direction) or 1.0)
        points = [
            work.nearest_feasible(target, 2 * radius)
            if self.purpose is Purpose.CONFIRM
            else work.surrogate.at(work.polytope.project(target))
            for target in (work.centre.x + step, work.centre.x - step)
        ]
        return [point for point in points if work.distance(point.x) > _COLLAPSED * radius]

    def _along_edge(self, radius: float) -> Vector:
        """Random within the cut, in the variables that feed the boxes and are off their bounds."""
        work, polytope, x = self._work, self._work.polytope, self._work.centre.x
        free = work.layout.feeds_a_box & (polytope.lower < x) & (x < polytope.upper)
        cut = work.find_cut(radius)
        normal = np.zeros(len(x)) if cut is None else cut.normal * work.units
        both = np.column_stack([work.search.rng.standard_normal(len(x)), normal]) * free[:, None]
        direction, normal = polytope.tangent(both, work.units).T
        return np.asarray(direction - normal * (normal @ direction) / (normal @ normal or 1.0))

    def _unexplored(self) -> Vector:
        """Random, but mostly where the iterates never went: symmetry traps them on saddles."""
        work, units = self._work, self._work.units
        direction = work.search.rng.standard_normal(len(units))
        direction = work.polytope.tangent(direction[:, None], units)[:, 0]
        path = (np.array(work.path[-_PATH_LENGTH:]) - work.centre.x) / units
        _, spreads, axes = np.linalg.svd(path, full_matrices=False)
        return np.asarray(direction - (axes @ direction * spreads / (spreads + _UNEXPLORED)) @ axes)

    def _compare(self, predictions: list[Point], records: list[Record]) -> None:
        """Compare the Lagrangian's rise with the model's."""
        work = self._work
        if work.duals is None or not records:
            return
        rows = np.flatnonzero(work.duals.weights[: work.layout.constraints.stop])
        predicted, actual = (
            sum(
                work.duals.weights[rows] @ (point.rows - work.centre.rows)[rows] for point in points
            )
            for points in (predictions, records)
        )
        floor = _REAL_RISE * work.merit.rounding(work.centre)
        self.too_steep |= bool(predicted > _FAR_TOO_STEEP * max(actual, floor))
