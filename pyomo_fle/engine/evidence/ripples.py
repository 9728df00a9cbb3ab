"""Ripples: noise that looks smooth close up, as adaptive integrators and solvers leave."""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive, observed
from pyomo_fle.engine.evidence.lines import ROUNDOFF, by_degree, size_of
from pyomo_fle.engine.numerics.matrices import finite

_POINTS, _DEGREE = 9, 6
# In a smooth function the high degrees fall below this share of the middle ones.
_DECAY = 0.1


class Wobble(NamedTuple):
    """Entries are for the objective, the constraints and the outputs."""

    sizes: Vector
    """The deviation that no polynomial of low degree explains."""
    ripples: Vector
    """The same where it swings to and fro, and 0 elsewhere."""


def wobble(archive: Archive, start: Vector, span: Vector) -> Wobble:
    shares = np.linspace(0, 1, _POINTS)
    table = np.array([observed(r) for r in archive.probe(start + s * span for s in shares)])
    parts = by_degree(shares, table - table[_POINTS // 2])
    sizes = size_of(parts[_DEGREE:])
    floor = np.maximum(
        _DECAY * size_of(parts[_DEGREE // 2 : _DEGREE]), ROUNDOFF * np.abs(table).max(axis=0)
    )
    # A steep wall or a singularity also defies a polynomial, but does not swing.
    swings = np.diff(table, _DEGREE - 1, axis=0)
    rippled = (sizes > floor) & (swings.min(axis=0) < 0) & (swings.max(axis=0) > 0)
    return Wobble(finite(sizes), finite(sizes * rippled))
