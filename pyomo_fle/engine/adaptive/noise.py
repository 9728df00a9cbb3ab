"""Measuring the noise with a table of differences."""

import math

import numpy as np

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.search import Search

EPSILON = float(np.finfo(float).eps)
_SPACING = 1e-7
_TABLE = 4
_SPARE_POINTS = 4
# A second table starts this many spacings away, clear of any kink at the iterate.
_SECOND_TABLE = 1000
# Scatter below these shares of the value, or of its change along the table, is no noise.
ROUNDOFF = 1000 * EPSILON
_NEGLIGIBLE = 1e-3
_WIDER_STRIDES = (1e2, 1e3, 1e4, 1e5)
_UNEVEN_POSITIONS = np.array([0.0, 1.0, 1.7, 3.1, 4.0, 5.3])
_LUCKY = 0.3
_GRID_STEPS = 4
_LARGEST_SHARE = 0.05


class Noise:
    """What is known about the noise: from the user, or from values very close together."""

    def __init__(self, units: Vector, stated: float | None) -> None:
        self.level = stated or 0.0
        """The standard deviation where it was last measured, or 0 if none showed."""
        self.share = 0.0
        """The noise relative to the value, which bounds how fast it grows uphill."""
        self.rounded = False
        """The values repeated, so their noise cannot be read from the table."""
        self.rippled = False
        """The level belongs to a ripple: the values are smooth close up."""
        self.stated = stated is not None
        self.measured_at = math.nan
        self._units = units

    @property
    def present(self) -> bool:
        return self.level > 0 or self.rounded

    @property
    def scattered(self) -> bool:
        """Values scatter however close together they are, so no single one can be trusted."""
        return self.level > 0 and not self.rippled

    @property
    def may_fade(self) -> bool:
        """The noise was a small share of the value, and so may shrink with it."""
        return self.level < _LARGEST_SHARE * abs(self.measured_at) * 10

    def refine(self, level: float) -> None:
        """Adopt an estimate that rests on more points than a table."""
        if self.scattered and not self.stated:
            self.level = level

    def measure(self, search: Search, value: float) -> None:
        """Tabulate the objective along a line from the iterate, where it gave `value`."""
        if self.stated:
            search.gateway.noise = self.level
            return
        search.gateway.step = StepKind.PROBE
        stride = self._stride(search)
        positions, samples = _tabulate(search, stride, 1, {0: Sample(search.x, value)})
        if len(samples) < _TABLE:
            return
        level = _scatter(positions, samples)
        if level and not self.level and not math.isnan(self.measured_at):
            level = min(level, _scatter(*_tabulate(search, stride, _SECOND_TABLE, {})))
        self.rounded = len({sample.objective for sample in samples}) <= _TABLE // 2
        if self.rounded:
            level = 0.0
        elif not level and _hides_rounding(samples[1:]):
            level = _rounding_behind_algebra(search, stride, samples[1].outputs)
        elif self.scattered and self.measured_at:
            # One table can be lucky, so noise is believed to fade little faster than the value.
            level = max(level, _LUCKY * self.level * min(abs(value / self.measured_at), 1.0))
        self._set(level, value)
        search.gateway.noise = level or None

    def assume_ripple(self, level: float, value: float) -> None:
        self.level, self.rippled, self.measured_at = level, True, value

    def forget_ripple(self) -> None:
        self.level, self.rippled = 0.0, False

    def _set(self, level: float, value: float) -> None:
        share = level / max(abs(value), level / _LARGEST_SHARE) if level else 0.0
        self.share = min(self.share, share) if self.share else share
        self.level, self.measured_at = level, value

    def _stride(self, search: Search) -> Vector:
        problem, x = search.problem, search.x
        sizes = np.minimum(np.maximum(np.abs(x), self._units), problem.upper - problem.lower)
        stride = _SPACING * sizes * search.random_direction()
        end = x + 2 * _SECOND_TABLE * stride
        return np.where(end == problem.clip(end), stride, -stride)


def _tabulate(
    search: Search, stride: Vector, first: int, table: dict[int, Sample]
) -> tuple[Vector, list[Sample]]:
    """Fill a table of samples at multiples of the stride, replacing the few that fail."""
    position = first
    while len(table) < _TABLE and position < first + _TABLE + _SPARE_POINTS:
        batch = range(position, position + _TABLE - len(table))
        samples = search.gateway.samples([search.x + at * stride for at in batch], resample=True)
        table |= {at: found for at, found in zip(batch, samples, strict=True) if not found.failed}
        position = batch.stop
    return np.array(list(table), float), list(table.values())


def _hides_rounding(samples: list[Sample]) -> bool:
    """The black boxes repeat themselves, in few digits, while the algebra around them moves on."""
    outputs = samples[0].outputs
    repeated = all(np.array_equal(sample.outputs, outputs) for sample in samples[1:])
    return repeated and len(outputs) > 0 and _have_few_digits(outputs)


def _have_few_digits(outputs: Vector) -> bool:
    return all(
        float(f"{number:.10g}") == number or np.float32(number) == np.float64(number)
        for number in outputs
    )


def _rounding_behind_algebra(search: Search, stride: Vector, outputs: Vector) -> float:
    """Widen the stride until the outputs change, and tabulate across a few of their steps."""
    for factor in _WIDER_STRIDES:
        (sample,) = search.gateway.samples([search.x + factor * stride])
        if not sample.failed and not np.array_equal(sample.outputs, outputs):
            break
    else:
        return 0.0
    if not _have_few_digits(sample.outputs):
        return 0.0
    positions = factor * _UNEVEN_POSITIONS
    values = search.gateway.values([search.x + at * stride for at in positions])
    residuals = (values @ np.linalg.qr(np.vander(_UNEVEN_POSITIONS, increasing=True))[0])[3:]
    return float(np.nan_to_num(np.sqrt(np.mean(residuals**2))))


def _scatter(positions: Vector, samples: list[Sample]) -> float:
    """The deviation from a straight line, or 0 if a parabola or roundoff explains it."""
    if len(samples) < _TABLE:
        return 0.0
    values = np.array([sample.objective for sample in samples])
    changes = values - values[0]
    size = float(np.abs(changes).max())
    if not 0 < size < math.inf:
        return 0.0
    polynomials = np.linalg.qr(np.vander(positions - positions[0], increasing=True))[0]
    bend, wobble = (changes / size @ polynomials)[2:]
    if abs(wobble) < _NEGLIGIBLE or size * abs(wobble) < ROUNDOFF * abs(values[0]):
        return 0.0
    return size * math.sqrt((bend**2 + wobble**2) / 2)


def rounding_noise(values: Vector) -> float:
    """The noise of values that repeat and lie on a grid. A plateau has repeats, but no grid."""
    gaps = np.diff(np.sort(values))
    steps = gaps[gaps > 0]
    if not 1 < len(steps) < len(gaps):
        return 0.0
    lowest = steps[:_GRID_STEPS]
    multiples = lowest / lowest.min()
    on_grid = np.abs(multiples - multiples.round()).max() < _NEGLIGIBLE
    return float(lowest.min()) / math.sqrt(12) if on_grid else 0.0
