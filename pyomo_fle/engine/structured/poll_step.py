"""The Low-Eval step: a pair of opposite points, moved onto the constraints as modelled."""

from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.structured.boxes import Point, Record
from pyomo_fle.engine.structured.matrices import Table, convert, largest
from pyomo_fle.engine.structured.surrogate import Derivatives
from pyomo_fle.engine.structured.workspace import Workspace

# A direction along which the iterates have moved less than this, in units, is unexplored.
_UNEXPLORED = 1e-3
_PATH_LENGTH = 50
# A poll that comes back this close to the centre, as at a vertex, tells nothing.
_COLLAPSED = 0.01
_FAR_TOO_STEEP = 5.0


class Purpose(Enum):
    CONFIRM = auto()
    RESTORE = auto()
    """Look for a lower violation, so ignore the modelled constraints."""
    TRACE_EDGE = auto()
    """Find out how the edge of a failing region is tilted."""


class PollStep:
    kind = StepKind.LOW
    name = "poll"

    def __init__(self, work: Workspace) -> None:
        self._work = work
        self._radii: list[float] = []
        self.purpose = Purpose.CONFIRM
        self.too_steep = False
        """The model's curvature is that of a kink or a ripple: it does not hold further out."""
        self.any_value = False
        self.first_records: list[Record] = []

    @property
    def done(self) -> bool:
        return not self._radii

    def plan(self, purpose: Purpose, radii: Iterable[float]) -> None:
        """Poll at each radius in turn."""
        self.purpose, self._radii = purpose, list(radii)
        self.too_steep = self.any_value = False
        self.first_records = []

    def take(self, search: Search) -> bool:
        work, pairs = self._work, max(1, search.gateway.width // 2)
        radii, self._radii = self._radii[:pairs], self._radii[pairs:]
        predictions = [point for radius in radii for point in self._pair(radius)]
        records = work.evaluate([point.x for point in predictions])
        self.any_value |= not records or not all(record.sample.failed for record in records)
        self._compare(predictions, records)
        self.first_records = self.first_records or records[:2]
        merit = work.merit
        required = merit(work.centre) - 10 * merit.rounding(work.centre)
        better = [record for record in records if merit(record) < required]
        if better:
            best = min(better, key=merit)
            work.radius = max(work.radius, work.reach(best.x))
            work.move(best)
        return bool(better)

    def _pair(self, radius: float) -> list[Point]:
        work, direction = self._work, self._direction()
        points = []
        if self.purpose is Purpose.TRACE_EDGE and (cut := work.find_cut(radius)):
            normal = cut.normal * work.units
            direction = work.search.rng.standard_normal(len(normal))
            direction = self._along(direction, np.column_stack([normal]))
        for target in work.centre.x + radius * work.units * np.array([direction, -direction]):
            if self.purpose is Purpose.RESTORE:
                points.append(work.surrogate.at(work.polytope.project(target)))
            else:
                points.append(work.nearest_feasible(target, 2 * radius))
        return [point for point in points if work.distance(point.x) > _COLLAPSED * radius]

    def _along(self, direction: Vector, normals: Table) -> Vector:
        """The part of a direction that keeps the cut and the constraints that bind."""
        work = self._work
        if len(binding := 1 + np.flatnonzero(work.binding)):
            slopes = Derivatives(work.surrogate, work.centre).jacobian[binding]
            normals = np.hstack(
                [normals, (convert(slopes, dense=True)[:, : len(direction)] * work.units).T]
            )
        free = (work.polytope.lower < work.centre.x) & (work.centre.x < work.polytope.upper)
        both = work.polytope.tangent(
            np.column_stack([direction, normals]) * free[:, None], work.units
        )
        direction = (
            both[:, 0] - both[:, 1:] @ np.linalg.lstsq(both[:, 1:], both[:, 0], rcond=None)[0]
        )
        return direction / max(largest(direction), _UNEXPLORED)

    def _direction(self) -> Vector:
        """Random, but mostly where the iterates never went: symmetry traps them on saddles."""
        work, units = self._work, self._work.units
        direction = work.search.rng.standard_normal(len(units))
        direction = work.polytope.tangent(direction[:, None], units)[:, 0]
        path = (np.array(work.path[-_PATH_LENGTH:]) - work.centre.x) / units
        _, spreads, axes = np.linalg.svd(path, full_matrices=False)
        direction -= (axes @ direction * spreads / (spreads + _UNEXPLORED)) @ axes
        return direction / (np.abs(direction).max() or 1.0)

    def _compare(self, predictions: list[Point], records: list[Record]) -> None:
        """Compare the Lagrangian's rise with the model's."""
        work = self._work
        if work.duals is None or not records:
            return
        weights = np.zeros(len(work.centre.rows))
        used = slice(0, work.layout.constraints.stop)
        weights[used] = work.duals.weights[used]
        counted = weights != 0
        predicted, actual = (
            sum(weights[counted] @ (point.rows - work.centre.rows)[counted] for point in points)
            for points in (predictions, records)
        )
        floor = work.merit.rounding(work.centre)
        self.too_steep |= bool(predicted > _FAR_TOO_STEEP * max(actual, 1e6 * floor))
