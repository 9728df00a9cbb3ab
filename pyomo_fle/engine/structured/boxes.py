"""The points paid for, and the local model of each group of black boxes that they give."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.structured import regression
from pyomo_fle.engine.structured.layout import Group
from pyomo_fle.engine.structured.matrices import EPSILON, Table, finite
from pyomo_fle.engine.structured.regression import Observations

DIFFERENCE_STEP = EPSILON**0.5
WITHIN_NOISE = 2.5
"""How many deviations noise can explain."""
# The error of a slope over that step, relative to the curvature.
_DIFFERENCE_ERROR = 1e-6
# In such steps: of a difference, and of a chord from the centre to another point.
_SHORTEST_CHORDS = (1e-3, 100.0)
_GRADIENTS_IN_A_FIT = (3, 8)
_PILED_WITHIN = 1e-4
_MOST_SLOPES = 160
_MOST_VALUES = 120
_VALUES_PER_COEFFICIENT = 4
# Noise, relative to the curvature across the nearest points.
_NOISE_SHARES = (1e-7, 1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.3, 2.0)


@dataclass(frozen=True, eq=False)
class Point:
    """The algebra's columns and rows at `x`, with real or with modelled outputs."""

    x: Vector
    columns: Vector
    rows: Vector


@dataclass(frozen=True, eq=False)
class Record(Point):
    """An evaluated point. Outputs of sites that it did not call are NaN."""

    sample: Sample
    base: "Record | None" = None
    """The point from which this one is a tiny difference."""


@dataclass(frozen=True, eq=False)
class Quadratics:
    """A quadratic in the group's inputs for each of its outputs."""

    units: Vector
    """The typical size of each input."""
    origin: Vector
    values: Vector
    gradients: Table
    hessians: Table
    deviations: Vector
    uncertainties: Vector

    def at(self, inputs: Vector) -> Vector:
        step = inputs - self.origin
        values: Vector = self.values + (self.gradients + self.hessians @ step / 2) @ step
        return values

    def slopes(self, inputs: Vector) -> Table:
        slopes: Table = self.gradients + self.hessians @ finite(inputs - self.origin)
        return slopes


class Deviations(NamedTuple):
    """The noise of each output, or 0 where none was measured."""

    nearby: Vector
    centre: Vector
    """Lower where noise is proportional to a value that is near zero, as at a constraint."""


class Archive:
    """The latest records, as tables."""

    def __init__(self, records: list[Record], centre: Record) -> None:
        bases = [record.base or centre for record in records]
        self.centre = centre
        self.is_difference = np.array([record.base is not None for record in records])
        self.rows = np.array([record.rows for record in records])
        self.outputs = np.array([record.sample.outputs for record in records])
        self.base_rows = np.array([base.rows for base in bases])
        self.base_outputs = np.array([base.sample.outputs for base in bases])

    def fit(
        self, group: Group, units: Vector, noise: Deviations | None, earlier: Quadratics | None
    ) -> Quadratics:
        """Model the group around the centre. `units` are the typical sizes of its inputs."""
        origin, values = self.centre.rows[group.rows], self.centre.sample.outputs[group.outputs]
        known, (count, size) = np.isfinite(values), (len(values), len(origin))
        gradients, hessians = np.zeros((count, size)), np.zeros((count, size, size))
        deviations, uncertainties = np.zeros((2, count))
        values = np.where(known, values, self._nearest_values(group))
        called = Group(group.rows, group.outputs[known])
        data = (
            self._slopes(called, units)
            if noise is None
            else self._values(called, units, noise.nearby)
        )
        if data.values.size and size:
            shapes = (earlier.hessians if earlier else hessians) * np.outer(units, units)
            fitted = regression.fit(data, regression.common_shape(shapes))
            if noise is not None:
                measured = noise.centre[called.outputs]
                allowed = np.where(measured > 0, WITHIN_NOISE * measured, np.inf)
                values[known] += np.clip(fitted.constants, -allowed, allowed)
            gradients[known] = fitted.gradients / units
            hessians[known] = fitted.hessians / np.outer(units, units)
            deviations[known], uncertainties[known] = fitted.deviations, fitted.uncertainties
        return Quadratics(
            units,
            finite(origin),
            values,
            finite(gradients),
            finite(hessians),
            deviations,
            uncertainties,
        )

    def _nearest_values(self, group: Group) -> Vector:
        """Stand-ins for the outputs of a branch that the centre does not take: the latest seen."""
        outputs = self.outputs[::-1, group.outputs]
        return finite(outputs[np.isfinite(outputs).argmax(axis=0), np.arange(len(group.outputs))])

    def _offsets(self, rows: Table, group: Group, units: Vector) -> Table:
        offsets: Table = (rows[:, group.rows] - self.centre.rows[group.rows]) / units
        return offsets

    def _slopes(self, group: Group, units: Vector) -> Observations:
        """Exact outputs: the slope of each difference, and from the centre to each other point."""
        ends = self._offsets(self.rows, group, units)
        starts = self._offsets(self.base_rows, group, units)
        chords = (self.rows[:, group.rows] - self.base_rows[:, group.rows]) / units
        lengths, distances = np.linalg.norm(chords, axis=1), np.linalg.norm(ends, axis=1)
        slopes = (self.outputs - self.base_outputs)[:, group.outputs] / lengths[:, None]
        shortest = DIFFERENCE_STEP * np.where(self.is_difference, *_SHORTEST_CHORDS)
        usable = np.flatnonzero((lengths > shortest) & np.isfinite(slopes).all(axis=1))
        # Where a group has converged, its points pile up and show roundoff rather than curvature.
        piled = usable[distances[usable] < _PILED_WITHIN]
        differences = piled[self.is_difference[piled]][: -2 * len(units) - 1]
        usable = np.setdiff1d(
            usable, np.append(differences, piled[~self.is_difference[piled]][:-2])
        )
        fewest, most = (count * (len(units) + 1) for count in _GRADIENTS_IN_A_FIT)
        chosen = usable[np.argsort(distances[usable], kind="stable")]
        chosen = chosen[: max(fewest, min(most, _MOST_SLOPES))]
        return Observations(
            chords[chosen] / lengths[chosen, None],
            (starts + ends)[chosen] / 2,
            slopes[chosen],
            np.where(self.is_difference[chosen], 1 / 2, 2 / 3),
            [_DIFFERENCE_ERROR * DIFFERENCE_STEP / lengths[chosen]],
        )

    def _values(self, group: Group, units: Vector, noise: Vector) -> Observations:
        """Noisy outputs: the values at the nearest points."""
        offsets, size = self._offsets(self.rows, group, units), len(units)
        distances = np.linalg.norm(offsets, axis=1)
        values = (self.outputs - self.centre.sample.outputs)[:, group.outputs]
        usable = np.flatnonzero(np.isfinite(distances) & np.isfinite(values).all(axis=1))
        # A repeated call comes from the cache, and must not count as a second opinion.
        usable = usable[np.unique(np.c_[offsets, values][usable], axis=0, return_index=True)[1]]
        most = min(_VALUES_PER_COEFFICIENT * (size + 2) * (size + 3) // 2, _MOST_VALUES)
        chosen = usable[np.argsort(distances[usable], kind="stable")][: max(most, 4 * size)]
        apart = distances[chosen][distances[chosen] > _SHORTEST_CHORDS[1] * DIFFERENCE_STEP][
            : 4 * size + 4
        ]
        reach = apart[-1] if len(apart) else 1.0
        errors = [np.full(len(chosen), share * reach**2) for share in _NOISE_SHARES]
        return Observations(
            offsets[chosen],
            offsets[chosen] / 2,
            values[chosen],
            np.full(len(chosen), 2 / 3),
            errors,
            has_constant=True,
            noise=noise[group.outputs],
        )
