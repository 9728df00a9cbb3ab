"""Tables of values along a line, and what a polynomial leaves of them."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import EPSILON, Table
from pyomo_fle.engine.space.polytope import Polytope
from pyomo_fle.engine.space.stencil import spread

ROUNDOFF = 1000 * EPSILON
"""Scatter below this share of a value is the arithmetic's own."""


def by_degree(positions: Vector, values: Table) -> Table:
    """Each column in orthonormal polynomials. Noise adds its deviation to every degree alike."""
    polynomials = np.linalg.qr(np.vander(positions - positions.mean(), increasing=True))[0]
    parts: Table = polynomials.T @ values
    return parts


def size_of(parts: Table) -> Vector:
    """The root mean square of each column, safe from overflow."""
    largest = np.maximum(np.abs(parts).max(axis=0, initial=0.0), np.finfo(float).tiny)
    sizes: Vector = largest * np.sqrt(((parts / largest) ** 2).sum(axis=0) / max(len(parts), 1))
    return sizes


def ray(polytope: Polytope, x: Vector, step: Vector) -> Vector:
    """A feasible step from `x` that is much like this one."""
    step = (
        np.where(polytope.clip(x + step) == x + step, step, -step)
        if not len(polytope.equalities)
        else step
    )
    base, (multiple,) = spread(polytope, x, step[None])
    return np.asarray(base + multiple * step - x)


def segment(polytope: Polytope, x: Vector, reach: Vector) -> tuple[Vector, Vector]:
    """The start and the span of a feasible segment, centred on `x` if the sides allow."""
    room = np.minimum(polytope.upper - x, x - polytope.lower)
    for inside in (reach, np.where(np.abs(reach) <= room, reach, 0.0)):
        ends = x - inside, x + inside
        if inside.any() and all(map(polytope.contains, ends)):
            return ends[0], 2 * inside
    return x, ray(polytope, x, reach)
