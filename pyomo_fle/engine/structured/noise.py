"""The noise of each output, measured along a short line and then followed through the fits."""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.structured import matrices
from pyomo_fle.engine.structured.matrices import EPSILON, Table
from pyomo_fle.engine.structured.workspace import Workspace

_FIRST_STRIDE = 1e-7
_LONGEST_STRIDE = 0.03
_WIDENING = 30.0
# In strides. They are uneven, so that rounded values cannot lie on a line by chance.
_FIRST_POSITIONS = (1.0, 2.3)
_MORE_POSITIONS = (3.1, 4.7, 5.9, 7.6)
# Scatter below these shares of an output's change along the line, or of its value, is no noise.
_NEGLIGIBLE = 1e-4
_ROUNDOFF = 8 * EPSILON
_ABOVE_MEASURED = 4.0
_RECENT_PER_INPUT = 4


class Noise:
    def __init__(self, work: Workspace) -> None:
        self._work = work
        self.measured = np.zeros(work.layout.output_count)
        """The standard deviation of each output, or 0 if none showed."""
        self.signal_ratio = math.inf
        """The least ratio of an output's size, or change over one unit, to its noise."""
        self._values = np.ones(work.layout.output_count)
        self._rounded = np.zeros(work.layout.output_count, bool)

    def measure(self) -> bool:
        """Tell whether any output is noisy. That costs two points if none is."""
        work, gateway = self._work, self._work.search.gateway
        stencil = work.stencil()
        if not len(stencil.directions):
            return False
        kind, gateway.step = gateway.step, StepKind.PROBE
        mixture = work.search.rng.uniform(0.5, 1.0, len(stencil.directions))
        direction = (mixture / np.linalg.norm(mixture)) @ stencil.directions
        self._values = work.centre.sample.outputs
        unmoved, stride = np.isfinite(self._values), _FIRST_STRIDE
        self.measured = np.zeros(len(unmoved))
        while unmoved.any() and stride <= _LONGEST_STRIDE:
            end = stencil.points(direction[None], stride * _MORE_POSITIONS[-1])[0]
            unmoved = self._tabulate((end - work.centre.x) / _MORE_POSITIONS[-1], stride, unmoved)
            stride *= _WIDENING
        gateway.step = kind
        return bool(self.measured.any())

    def _tabulate(self, step: Vector, stride: float, wanted: matrices.Mask) -> matrices.Mask:
        """Measure the wanted outputs, and return those that did not move along this line."""
        widened = stride > _FIRST_STRIDE
        positions, changes = self._changes(step, _FIRST_POSITIONS[widened:])
        moved = wanted & (matrices.finite(changes) != 0).any(axis=0)
        unsure = len(positions) < len(_FIRST_POSITIONS) or widened
        if not len(positions) or (
            moved.any() and (unsure or self._scatter(positions, changes, degree=1)[moved].any())
        ):
            more, further = self._changes(step, _MORE_POSITIONS)
            positions, changes = np.append(positions, more), np.vstack([changes, further])
            moved = wanted & (matrices.finite(changes) != 0).any(axis=0)
            scatter = self._scatter(positions, changes, degree=2)
            self.measured[moved] = scatter[moved]
            repeats = (np.diff(np.sort(changes, axis=0), axis=0) == 0).any(axis=0)
            self._rounded |= moved & (widened | repeats)
            slopes = np.abs(changes).max(axis=0, initial=0.0) / (stride * _MORE_POSITIONS[-1])
            sizes = np.maximum(
                np.abs(self._values), np.where(scatter * 10 < slopes * stride, slopes, 1e-300)
            )
            ratios = np.maximum(sizes / scatter, 1.0)[moved & (scatter > 0)]
            self.signal_ratio = float(ratios.min(initial=self.signal_ratio))
        return np.asarray(wanted & ~moved)

    def _changes(self, step: Vector, positions: tuple[float, ...]) -> tuple[Vector, Table]:
        work = self._work
        points = [work.polytope.repair(work.centre.x + position * step) for position in positions]
        records = work.evaluate(points, work.centre)
        kept = [index for index, record in enumerate(records) if work.informs(record)]
        outputs = np.array([records[index].sample.outputs for index in kept])
        return np.array(positions)[kept], outputs.reshape(
            len(kept), len(self._values)
        ) - self._values

    def _scatter(self, positions: Vector, changes: Table, degree: int) -> Vector:
        """The deviation from a polynomial, or 0 where it is negligible."""
        positions = np.append(0.0, positions)
        changes = matrices.finite(np.vstack([np.zeros(changes.shape[1]), changes]))
        if len(positions) <= degree + 1:
            return np.zeros(changes.shape[1])
        rest = np.linalg.qr(np.vander(positions, increasing=True))[0][:, degree + 1 :]
        scatter = np.sqrt(np.mean((rest.T @ changes) ** 2, axis=0))
        floor = _NEGLIGIBLE * np.abs(changes).max(axis=0) / positions[-1]
        unresolved = np.abs(changes).max(axis=0) < _ROUNDOFF * np.abs(self._values) / _NEGLIGIBLE
        # A large offset is noise too, but the roundoff of a flat output is not.
        harmless = unresolved & (scatter < _ROUNDOFF * np.abs(self._values)) & (scatter < 1e-13)
        return np.where((scatter > floor) & ~harmless, scatter, 0.0)

    def current(self) -> Vector:
        """Each output's noise near the centre: what the latest fit left over, within reason."""
        work, fitted = self._work, np.zeros(len(self.measured))
        for group, model in zip(work.layout.groups, work.surrogate.models, strict=True):
            fitted[group.outputs] = np.where(model.deviations > 0, model.deviations, np.inf)
        values = np.abs(matrices.finite(work.centre.sample.outputs))
        growth = np.maximum(values / np.maximum(np.abs(self._values), self.measured), 1.0)
        ceiling = _ABOVE_MEASURED * self.measured * np.nan_to_num(growth, nan=1.0, posinf=1.0)
        return np.asarray(np.maximum(np.minimum(fitted, ceiling), self._rounding()))

    def _rounding(self) -> Vector:
        """Values that repeat fit perfectly, so their noise is read from the gaps between them."""
        work, floors = self._work, np.zeros(len(self.measured))
        if not self._rounded.any():
            return floors
        count = _RECENT_PER_INPUT * (max(len(group.rows) for group in work.layout.groups) + 2)
        outputs = np.array([record.sample.outputs for record in list(work.records)[-count:]])
        gaps = np.diff(np.sort(outputs, axis=0), axis=0)
        least = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf) / math.sqrt(12)
        repeats = self._rounded & (gaps == 0).any(axis=0)
        return np.where(repeats, np.where(np.isfinite(least), least, self.measured), floors)
