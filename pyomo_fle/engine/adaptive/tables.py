"""Reading noise from tables of values that lie very close together."""

import math

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.search import Search

EPSILON = float(np.finfo(float).eps)
ROUNDOFF = 1000 * EPSILON
"""Scatter below this share of the value is the arithmetic's own."""
LENGTH = 4
_SPARE_POINTS = 4
# So is scatter below this share of the change along the table.
_NEGLIGIBLE = 1e-3

_WIDER_STRIDES = (1e2, 1e3, 1e4, 1e5)
# Even positions could land on a staircase in a straight line.
_UNEVEN_POSITIONS = np.array([0.0, 1.0, 1.7, 3.1, 4.0, 5.3])
_GRID_STEPS = 4

Table = dict[int, Sample]
"""Samples at multiples of a stride from the iterate."""


def tabulate(search: Search, stride: Vector, first: int, known: Table) -> Table:
    """Fill the table from the position `first` on, replacing the few points that fail."""
    table, position = dict(known), first
    while len(table) < LENGTH and position < first + LENGTH + _SPARE_POINTS:
        batch = range(position, position + LENGTH - len(table))
        samples = search.gateway.samples([search.x + at * stride for at in batch], resample=True)
        table |= {at: found for at, found in zip(batch, samples, strict=True) if not found.failed}
        position = batch.stop
    return table


def scatter(table: Table) -> float:
    """The deviation from a straight line, or 0 if a parabola or roundoff explains it."""
    if len(table) < LENGTH:
        return 0.0
    values = np.array([sample.objective for sample in table.values()])
    changes = values - values[0]
    size = float(np.abs(changes).max())
    if not 0 < size < math.inf:
        return 0.0
    bend, wobble = by_degree(np.array(list(table), float), changes / size)[2:]
    if abs(wobble) < _NEGLIGIBLE or size * abs(wobble) < ROUNDOFF * abs(values[0]):
        return 0.0
    return size * math.sqrt((bend**2 + wobble**2) / 2)


def by_degree(positions: Vector, values: Vector) -> Vector:
    """The values in orthonormal polynomials. Noise adds its deviation to every degree alike."""
    polynomials = np.linalg.qr(np.vander(positions - positions.mean(), increasing=True))[0]
    parts: Vector = values @ polynomials
    return parts


def repeats(table: Table) -> bool:
    return len({sample.objective for sample in table.values()}) <= LENGTH // 2


def rounding_of_outputs(search: Search, stride: Vector, table: Table) -> float:
    """The noise that rounded black boxes cause, even if the algebra around them moves on.

    If the outputs repeat in few digits, widen the stride until they change, and tabulate across
    a few of their steps.
    """
    outputs, *others = (sample.outputs for at, sample in table.items() if at)
    if not (_have_few_digits(outputs) and any(np.array_equal(outputs, o) for o in others)):
        return 0.0
    for factor in _WIDER_STRIDES:
        (sample,) = search.gateway.samples([search.x + factor * stride])
        if sample.failed or np.array_equal(sample.outputs, outputs):
            continue
        if not _have_few_digits(sample.outputs):
            break
        values = search.gateway.values(search.x + factor * at * stride for at in _UNEVEN_POSITIONS)
        beyond_parabola = by_degree(_UNEVEN_POSITIONS, values - sample.objective)[3:]
        return float(np.nan_to_num(np.sqrt(np.mean(beyond_parabola**2))))
    return 0.0


def rounding_of_values(values: Vector) -> float:
    """The noise of values that repeat and lie on a grid. A plateau has repeats, but no grid."""
    gaps = np.diff(np.sort(values))
    steps = gaps[gaps > 0]
    if not 1 < len(steps) < len(gaps):
        return 0.0
    lowest = steps[:_GRID_STEPS]
    multiples = lowest / lowest.min()
    on_grid = np.abs(multiples - multiples.round()).max() < _NEGLIGIBLE
    return float(lowest.min()) / math.sqrt(12) if on_grid else 0.0


def _have_few_digits(outputs: Vector) -> bool:
    """Whether these could have been printed and read back, or computed in single precision."""
    printed = np.array([float(f"{number:.10g}") for number in outputs]) == outputs
    return len(outputs) > 0 and bool((printed | (outputs.astype(np.float32) == outputs)).all())
