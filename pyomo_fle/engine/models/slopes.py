"""Quadratic models of exact outputs, fitted to differences and to chords from the iterate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive, Record
from pyomo_fle.engine.evidence.noise import FAINT_STEPS
from pyomo_fle.engine.models import regression
from pyomo_fle.engine.models.regression import Observations
from pyomo_fle.engine.models.surrogate import Surrogate
from pyomo_fle.engine.numerics.matrices import EPSILON, Table, finite
from pyomo_fle.engine.space.layout import Group
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space

# In units. It widens, up to the limit, for outputs whose size dwarfs their changes.
_SPACING, _WIDEST_SPACING = EPSILON**0.5, FAINT_STEPS**0.5
# The error of a slope, relative to the curvature, in spacings.
_DIFFERENCE_ERROR = 67.0
_ROUNDED_ERROR = 1e-10
# In spacings: of a difference, and of a chord from the centre to another point.
_SHORTEST_CHORDS = (1e-3, 100.0)
# In units: no chord is too short that is this long.
_LONG_CHORD = 0.03
_GRADIENTS_IN_A_FIT, _MOST_SLOPES = (3, 8), 160
_PILED_WITHIN = 1e-4
# A chord this many times steeper than most has met a pole, and would bend the whole model.
_WILD = 1e6
_RECORDS_PER_INPUT, _LEAST_RECORDS = 30, 300


@dataclass(frozen=True, eq=False)
class Quadratics:
    """A quadratic in the group's inputs for each of its outputs."""

    origin: Vector
    values: Vector
    gradients: Table
    hessians: Table

    def at(self, inputs: Vector) -> Vector:
        step = inputs - self.origin
        values: Vector = self.values + (self.gradients + self.hessians @ step / 2) @ step
        return values

    def slopes(self, inputs: Vector) -> Table:
        slopes: Table = self.gradients + self.hessians @ finite(inputs - self.origin)
        return slopes

    def hessian(self, inputs: Vector, weights: Vector) -> Table:
        return np.asarray(np.einsum("o,oij->ij", weights, self.hessians))


def constant_model(group: Group, centre: Point, records: Sequence[Record]) -> Quadratics:
    """For a branch that the centre does not take, the latest outputs seen stand in."""
    values, size = centre.outputs[group.outputs], len(group.rows)
    for record in reversed(records[-_LEAST_RECORDS:]) if np.isnan(values).any() else ():
        values = np.where(np.isnan(values), record.outputs[group.outputs], values)
    flat = np.zeros((len(values), size)), np.zeros((len(values), size, size))
    return Quadratics(finite(centre.inputs(group)), finite(values), *flat)


class SlopeModels:
    def __init__(self, space: Space, archive: Archive) -> None:
        self._space, self._archive = space, archive
        self._models: list[Quadratics] = []
        self.spacing = _SPACING
        self.surrogate = Surrogate(space.layout, self._models)

    def spacings(self, centre: Record, noise: Vector) -> Vector:
        """For each variable, a difference step that balances the errors against the curvature."""
        space, errors = self._space, EPSILON * finite(np.abs(centre.outputs)) + noise
        shares = errors / self._archive.variation(centre).of_outputs
        # Coarse steps have no slope to find, and must not spoil those of the other outputs.
        share = shares[np.where(noise > 0, shares <= FAINT_STEPS, np.isfinite(shares))].max(
            initial=0.0
        )
        self.spacing = min(max(2 * share**0.5, _SPACING), _WIDEST_SPACING)
        sizes = np.sqrt(space.units * np.maximum(space.units, np.abs(centre.x)))
        # Far from zero a variable rounds more coarsely, which only the narrowest step feels.
        return np.asarray(np.maximum(self.spacing * space.units, _SPACING * sizes))

    def fit(self, centre: Record) -> Surrogate:
        layout, units = self._space.layout, self._space.input_units(centre)
        inputs = max((len(group.rows) for group in layout.groups), default=0)
        records = [
            *self._archive.records[-max(_RECORDS_PER_INPUT * inputs, _LEAST_RECORDS) :],
            centre,
        ]
        chords = _Chords(records, centre, self.spacing)
        earlier: list[Quadratics | None] = [*self._models] or [None] * len(layout.groups)
        self._models = [
            self._fit_group(group, chords, units[group.rows], model)
            for group, model in zip(layout.groups, earlier, strict=True)
        ]
        self.surrogate = Surrogate(layout, self._models)
        return self.surrogate

    def _fit_group(
        self, group: Group, chords: "_Chords", units: Vector, earlier: Quadratics | None
    ) -> Quadratics:
        model = constant_model(group, chords.centre, self._archive.records)
        known = np.isfinite(chords.centre.outputs[group.outputs])
        data = chords.observations(Group(group.rows, group.outputs[known]), units)
        if data.values.size and len(units):
            shapes = (earlier or model).hessians * np.outer(units, units)
            gradients, hessians = regression.fit(data, regression.common_shape(shapes))
            model.gradients[known] = finite(gradients / units)
            model.hessians[known] = finite(hessians / np.outer(units, units))
        return model


class _Chords:
    """Each record, with the point from which its slope is taken."""

    def __init__(self, records: list[Record], centre: Record, spacing: float) -> None:
        bases = [record.base or centre for record in records]
        self.centre, self._spacing = centre, spacing
        self._error = min(_DIFFERENCE_ERROR * spacing**2, max(spacing**2, _ROUNDED_ERROR))
        self._is_difference = np.array([record.base is not None for record in records])
        self._rows = np.array([record.rows for record in records])
        self._base_rows = np.array([base.rows for base in bases])
        self._rises = np.array([r.outputs - b.outputs for r, b in zip(records, bases, strict=True)])

    def observations(self, group: Group, units: Vector) -> Observations:
        origin, is_difference = self.centre.rows[group.rows], self._is_difference
        ends, starts = (
            (rows[:, group.rows] - origin) / units for rows in (self._rows, self._base_rows)
        )
        chords = (self._rows[:, group.rows] - self._base_rows[:, group.rows]) / units
        lengths, distances = np.linalg.norm(chords, axis=1), np.linalg.norm(ends, axis=1)
        slopes = self._rises[:, group.outputs] / lengths[:, None]
        shortest = np.minimum(
            self._spacing * np.where(is_difference, *_SHORTEST_CHORDS), _LONG_CHORD
        )
        usable = np.flatnonzero((lengths > shortest) & np.isfinite(slopes).all(axis=1))
        if len(usable):
            steepness = np.abs(slopes[usable]).max(axis=1, initial=0.0)
            tame = steepness <= _WILD * (np.quantile(steepness, 0.75, method="lower") or np.inf)
            usable = usable[tame | is_difference[usable]]
        # Where a group has converged, its points pile up and show roundoff rather than curvature.
        piled = usable[distances[usable] < _PILED_WITHIN]
        differences = piled[is_difference[piled]][: -2 * len(units) - 1]
        usable = np.setdiff1d(usable, np.append(differences, piled[~is_difference[piled]][:-2]))
        fewest, most = (count * (len(units) + 1) for count in _GRADIENTS_IN_A_FIT)
        chosen = usable[np.argsort(distances[usable], kind="stable")]
        chosen = chosen[: max(fewest, min(most, _MOST_SLOPES))]
        return Observations(
            chords[chosen] / lengths[chosen, None],
            (starts + ends)[chosen] / 2,
            slopes[chosen],
            np.where(is_difference[chosen], 1 / 2, 2 / 3),
            self._error / lengths[chosen],
        )
