"""Limits so large that they only stand for none."""

import numpy as np

from pyomo_fle.core.program import Vector

# Ipopt's nlp_upper_bound_inf, from which its users have learnt to write 1e19, 2e19 or 1e20.
_NONE = 1e19


def meant(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The limits that may set a scale. The others still hold, but are infinite here."""
    return np.where(lower <= -_NONE, -np.inf, lower), np.where(upper >= _NONE, np.inf, upper)


def meant_bounds(lower: Vector, upper: Vector, start: Vector) -> tuple[Vector, Vector]:
    """The same for variables, of which one that starts near such a size really has it."""
    least, most = meant(lower, upper)
    is_huge = np.abs(start) >= _NONE**0.5
    return np.where(is_huge, lower, least), np.where(is_huge, upper, most)
