"""The noise of each output, measured along a short line and again as the outputs change."""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.structured.boxes import Deviations
from pyomo_fle.engine.structured.matrices import EPSILON, Mask, Table, finite
from pyomo_fle.engine.structured.noise_law import NoiseLaw
from pyomo_fle.engine.structured.workspace import Workspace

# In units. The stride widens while values repeat, which finds rounded output.
_FIRST_STRIDE, _WIDENING, _LONGEST_STRIDE = 1e-7, 30.0, 0.1
_RIPPLE_STRIDE = 0.005
# In strides. They are uneven, so that rounded values cannot lie on a line by chance.
_POSITIONS = np.array([0.0, 1.0, 2.3, 3.1, 4.7, 5.9, 7.6])
_FIRST_LOOK = 3
# Scatter below this share of an output's change over one stride is no noise.
_NEGLIGIBLE = 1e-4
_ROUNDOFF = 8 * EPSILON
# Roundoff matters only if it comes from an offset that dwarfs the output's change over one unit.
_DWARFING_OFFSET = 1e4
# A parabola leaves more than this share of what a line leaves of a ripple, on each of some lines.
_RIPPLE_SHARE, _RIPPLE_LINES = 0.1, 2
_STALE = 4
_RECENT_PER_INPUT = 4


class Noise:
    def __init__(self, work: Workspace) -> None:
        self._work, count = work, work.layout.output_count
        self.measured = np.zeros(count)
        """The standard deviation of each output, or 0 if none showed."""
        self.rippled = False
        """What was measured is smooth up close, and the same at every visit."""
        self.signal_ratio = math.inf
        """The least ratio of an output's size to its noise."""
        self._values = np.ones(count)
        self._rounded = np.zeros(count, bool)
        self._assumed = False
        self._law, self._stride, self._age = NoiseLaw(), _FIRST_STRIDE, 0

    def measure(self, *, strict: bool) -> bool:
        """Tell whether any output is noisy. That costs two points if none is.

        Unless `strict`, the roundoff of outputs that only constraints use is overlooked.
        """
        work = self._work
        self._values = work.centre.sample.outputs
        self.measured = np.zeros(len(self._values))
        unmoved, stride = np.isfinite(self._values), _FIRST_STRIDE
        while unmoved.any() and stride <= _LONGEST_STRIDE:
            unmoved &= ~self._measure_at(stride, unmoved)
            stride *= _WIDENING
        if not strict:
            roundoff = self.measured < _ROUNDOFF * np.abs(self._values)
            in_objective = work.layout.algebra.pattern[[0]].toarray()[0, work.layout.outputs] > 0
            self.measured[roundoff & ~in_objective] = 0.0
        return self._conclude()

    def assume(self, stated: float) -> bool:
        """Share the stated noise among the objective's outputs, unless they showed their own."""
        work = self._work
        partials = finite(work.layout.algebra.jacobian(work.centre.columns)[[0]].toarray())
        used = partials[0, work.layout.outputs]
        if used.any() and not self.measured[used != 0].any():
            self.measured[used != 0], self._assumed = stated / np.linalg.norm(used), True
        return self._conclude()

    def measure_ripples(self) -> bool:
        """Tell whether any output wavers on a scale too wide for `measure`.

        The lines start beside the centre and lead away from it, clear of any kink there.
        """
        self._values, scatters = self._work.centre.sample.outputs, []
        for _ in range(_RIPPLE_LINES):
            positions, changes = self._tabulate(self._line(_RIPPLE_STRIDE), _POSITIONS[1:])
            scatter = _scatter(positions, changes, degree=2)
            wavers = scatter > _RIPPLE_SHARE * _scatter(positions, changes, degree=1)
            scatters.append(scatter * (wavers & (scatter > _ROUNDOFF * np.abs(self._values))))
            if not scatters[-1].any():
                return False
        self.measured = np.mean(scatters, axis=0) * np.all(scatters, axis=0)
        self.rippled = self._conclude()
        return self.rippled

    def _conclude(self) -> bool:
        noisy, self._law = self.measured > 0, NoiseLaw()
        self._law.add(finite(self._values), self.measured, freedom=len(_POSITIONS) - 3)
        ratios = np.maximum(np.abs(self._values[noisy]) / self.measured[noisy], 1.0)
        self.signal_ratio = float(np.median(ratios)) if noisy.any() else math.inf
        return bool(noisy.any())

    def _measure_at(self, stride: float, wanted: Mask) -> Mask:
        """Measure the wanted outputs that move over this stride, and return them."""
        step, widened = self._line(stride), stride > _FIRST_STRIDE
        look = _POSITIONS[[0, -1]] if widened else _POSITIONS[:_FIRST_LOOK]
        positions, changes = self._tabulate(step, look)
        moved: Mask = wanted & (changes != 0).any(axis=0)
        lost = len(positions) < len(look)
        suspect = moved if widened else moved & (self._beyond_doubt(positions, changes, 1) > 0)
        if suspect.any() or lost:
            positions, changes = self._tabulate(step, _POSITIONS)
            moved = wanted & (changes != 0).any(axis=0)
            self.measured[moved] = self._beyond_doubt(positions, changes, 2)[moved]
            repeats = (np.diff(np.sort(changes, axis=0), axis=0) == 0).any(axis=0)
            self._rounded |= moved & (widened | repeats)
            size = np.abs(changes).max(axis=0) / (stride * _POSITIONS[-1])
            flat_roundoff = self.measured < _ROUNDOFF * np.minimum(
                np.abs(self._values), _DWARFING_OFFSET * np.maximum(size, 1.0)
            )
            self.measured[moved & flat_roundoff] = 0.0
            self._stride = stride if self.measured[moved].any() else self._stride
        return moved

    def _line(self, stride: float) -> Vector:
        """A random feasible stride that moves all inputs."""
        work = self._work
        stencil = work.stencil()
        count, rng = len(stencil.directions), work.search.rng
        mixture = rng.uniform(0.5, 1.0, count) * rng.choice([-1, 1], count) / max(count, 1) ** 0.5
        end = stencil.points((mixture @ stencil.directions)[None], stride * _POSITIONS[-1])[0]
        return np.asarray((end - work.centre.x) / _POSITIONS[-1])

    def _tabulate(self, step: Vector, positions: Vector) -> tuple[Vector, Table]:
        """The positions that have a value, and each output's change from the centre there."""
        work, gateway = self._work, self._work.search.gateway
        kind, gateway.step = gateway.step, StepKind.PROBE
        away = positions[positions > 0]
        points = [work.polytope.repair(work.centre.x + position * step) for position in away]
        records = [work.centre] * (len(positions) - len(away)) + work.evaluate(points)
        gateway.step = kind
        kept = [index for index, record in enumerate(records) if work.informs(record)]
        changes = np.array([records[index].sample.outputs - self._values for index in kept])
        return positions[kept], finite(changes.reshape(len(kept), len(self._values)))

    def _beyond_doubt(self, positions: Vector, changes: Table, degree: int) -> Vector:
        scatter = _scatter(positions, changes, degree)
        negligible = _NEGLIGIBLE * np.abs(changes).max(axis=0) / positions[-1]
        return np.where(scatter > negligible, scatter, 0.0)

    def follow(self) -> None:
        """Measure again, with two points, if the outputs have shrunk or it has been a while."""
        self._age += 1
        values = finite(self._work.centre.sample.outputs)
        if self.rippled or self._assumed or not self.measured.any():
            return
        if self._age >= _STALE or not self._law.covers(np.where(self.measured > 0, values, np.inf)):
            self._age, self._values = 0, self._work.centre.sample.outputs
            positions, changes = self._tabulate(self._line(self._stride), _POSITIONS[:_FIRST_LOOK])
            if len(positions) == _FIRST_LOOK:
                self._law.add(values, _scatter(positions, changes, degree=1), freedom=1)

    def current(self) -> Deviations:
        work = self._work
        count = max(len(group.rows) for group in work.layout.groups) + 1
        recent = [record.sample.outputs for record in [work.centre, *list(work.records)[-count:]]]
        nearby = self.at(np.median(np.abs(finite(np.array(recent))), axis=0))
        return Deviations(nearby, np.minimum(nearby, self.at(work.centre.sample.outputs)))

    def at(self, outputs: Vector) -> Vector:
        """The deviation of each output where it has this value."""
        if not self.measured.any():
            return self.measured
        expected = self._law.at(finite(outputs)) * (self.measured > 0)
        return np.asarray(np.maximum(expected, self._rounding()))

    def _rounding(self) -> Vector:
        """Values that repeat fit perfectly, so their noise is read from the gaps between them."""
        work = self._work
        if not self._rounded.any():
            return np.zeros(len(self.measured))
        count = _RECENT_PER_INPUT * (max(len(group.rows) for group in work.layout.groups) + 2)
        outputs = np.array([record.sample.outputs for record in list(work.records)[-count:]])
        gaps = np.diff(np.sort(outputs, axis=0), axis=0)
        least = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf) / math.sqrt(12)
        repeats = self._rounded & (self.measured > 0) & (gaps == 0).any(axis=0)
        return np.where(repeats, np.where(np.isfinite(least), least, self.measured), 0.0)


def _scatter(positions: Vector, changes: Table, degree: int) -> Vector:
    """Each column's deviation from a polynomial."""
    if len(positions) <= degree + 1:
        return np.zeros(changes.shape[1])
    rest = np.linalg.qr(np.vander(positions, increasing=True))[0][:, degree + 1 :]
    return np.asarray(np.sqrt(np.mean((rest.T @ changes) ** 2, axis=0)))
