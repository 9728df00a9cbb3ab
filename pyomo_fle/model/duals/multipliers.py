"""The KKT conditions at one point: which rows are active, and the weights that balance them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from pyomo_fle.core.program import Vector
from pyomo_fle.model.duals.least_squares import Mask, signed_weights
from pyomo_fle.model.duals.linearisation import Linearisation

# A variable's slopes balance if what is left is this small against the slopes themselves,
# against the largest of any variable, or against the objective.
_OF_OWN_SLOPES, _OF_ALL_SLOPES, _OF_OBJECTIVE = 1e-2, 1e-3, 1e-4
# An interior-point method, or a loose tolerance, stops this far short of an active limit.
_NEAR = 1e-3


@dataclass(frozen=True, eq=False)
class Limits:
    """Of the linearisation's first rows. Row 0 is the objective, which has none."""

    lower: Vector
    upper: Vector

    def reached(
        self,
        at: Linearisation,
        tolerance: float,
        blurs: Vector | float = 0.0,
        *,
        nearly: bool = False,
    ) -> Vector:
        """1 for a row at its lower limit or an equality, -1 for one at its upper limit, else 0."""
        count = len(self.lower)
        above, below = at.values[:count] - self.lower, self.upper - at.values[:count]
        margins = np.maximum(at.margins, tolerance * at.unmeasured)
        margins = np.maximum(np.maximum(margins, _NEAR * nearly * at.spans)[:count], blurs)
        sides = np.where(above <= below, 1.0, -1.0) * (np.minimum(above, below) <= margins)
        return np.where(self.lower == self.upper, 1.0, sides)


@dataclass(frozen=True, eq=False)
class Balance:
    rows: NDArray[np.intp]
    """Those that may carry weight, the objective first."""
    multipliers: Vector
    """For every row, the slope of the minimised objective by its limit."""
    unbalanced: int | None
    """The column that shows most clearly that the point is no KKT point, if any does."""
    suspect: Mask
    """The columns that do not balance, or would not if they were as large as they may be."""
    kinks: csr_array
    unmeasured: csr_array
    """Like `kinks`, directions along which any slope was allowed."""


def balance(at: Linearisation, limits: Limits, tolerance: float, usual_objective: float) -> Balance:
    """Of the rows at their limits, and where those do not suffice, of the rows near them."""
    sides = limits.reached(at, tolerance)
    found = _balance(at, limits, sides, usual_objective)
    may_help = abs(at.gradients[: len(sides)]) @ found.suspect > 0
    wider = np.where(may_help, limits.reached(at, tolerance, nearly=True), sides)
    return found if (wider == sides).all() else _balance(at, limits, wider, usual_objective)


def _balance(at: Linearisation, limits: Limits, sides: Vector, usual_objective: float) -> Balance:
    active = sides != 0
    active[0] = True
    rows = np.flatnonzero(at.influential(active))
    kinks, unmeasured = at.kinks(rows.tolist()), at.unmeasured_arguments(rows.tolist())
    weighed = rows[1:]
    inward = at.gradients[weighed].multiply(sides[weighed][:, None])
    normals = csr_array(vstack([inward, kinks, unmeasured]))
    signed = np.zeros(normals.shape[0], bool)
    signed[: len(weighed)] = (limits.lower < limits.upper)[weighed]
    slopes = at.gradients[:1].toarray().ravel()
    weights = signed_weights(normals, slopes, signed)
    multipliers = np.zeros(len(sides))
    multipliers[weighed] = weights[: len(weighed)] * sides[weighed]

    least = at.sizes.least / at.sizes.likely
    terms = least * (abs(slopes) + abs(normals).T @ abs(weights))
    left = least * abs(slopes - normals.T @ weights)
    largest, objective = terms.max(initial=0.0), abs(at.values[0])
    if objective <= _OF_ALL_SLOPES * largest:
        # At a minimum of 0 the slopes may be nothing but error, and nothing else gives a scale.
        objective = usual_objective
    floor = max(_OF_ALL_SLOPES * largest, _OF_OBJECTIVE * objective)
    excess = left - np.maximum(_OF_OWN_SLOPES * terms, floor)
    suspect = (left > _OF_OWN_SLOPES * terms) & ((excess > 0) | (at.sizes.least < at.sizes.most))
    unbalanced = int(excess.argmax()) if (excess > 0).any() else None
    return Balance(rows, multipliers, unbalanced, suspect, kinks, unmeasured)
