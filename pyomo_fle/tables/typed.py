"""A point that comes back typed with fewer digits still counts as the point that was meant."""

import sys
from decimal import Decimal

import numpy as np

from pyomo_fle.core.guard import Guard
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector

# A number with fewer digits than this is taken to be exact to this many.
_DIGITS = 6
_COARSEST = 0.51 * 10.0 ** (1 - _DIGITS)


def rounding_of(value: float) -> float:
    """How far the number that was meant may lie from this one."""
    typed = Decimal(repr(float(value))).normalize()
    last = min(int(typed.as_tuple().exponent), typed.adjusted() + 1 - _DIGITS)
    return 0.51 * 10.0**last * bool(value) + 4 * sys.float_info.epsilon * abs(value)


def stands_for(typed: Vector, meant: Vector) -> bool:
    errors = np.abs(typed - meant)
    if (errors > _COARSEST * np.abs(typed)).any():
        return False
    return all(error <= rounding_of(value) for value, error in zip(typed, errors, strict=True))


def in_six_digits(x: Vector) -> str:
    """Equal for a point and for what was typed of it."""
    return " ".join(f"{value + 0.0:.{_DIGITS}g}" for value in x.tolist())


def made_allowed(x: Vector, problem: Problem, guard: Guard) -> Vector:
    """Back inside the bounds, the domains and the linear rows, if only rounding took it out."""
    meant = guard.nearest(x)
    if not (np.array_equal(meant, x) or stands_for(x, meant)):
        return x
    if problem.matrix is None or guard.broken_row(meant) is None:
        return meant
    room = np.array(list(map(rounding_of, x))) * ((problem.lower < meant) & (meant < problem.upper))
    room[[discrete.index for discrete in problem.lattice]] = 0.0
    rows, bodies = problem.linear, problem.matrix @ meant
    misses, reach = np.clip(bodies, rows.lower, rows.upper) - bodies, abs(problem.matrix) @ room
    if (np.abs(misses) > reach).any():
        return x
    # The least change that mends the broken rows, and breaks none that is close to its limit.
    close = np.flatnonzero(np.minimum(bodies - rows.lower, rows.upper - bodies) < reach)
    matrix = problem.matrix[close].toarray() * room / reach[close, None]
    change = room * np.linalg.lstsq(matrix, misses[close] / reach[close], rcond=None)[0]
    meant = guard.nearest(meant + change)
    return meant if guard.allows(meant) and (np.abs(change) <= 2 * room).all() else x
