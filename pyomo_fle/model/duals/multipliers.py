"""The KKT conditions at one point: which rows are active, and the weights that balance them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from pyomo_fle.core.program import Vector
from pyomo_fle.model.duals.least_squares import Mask, free_weights, row_norms, signed_weights
from pyomo_fle.model.duals.linearisation import Linearisation

# A variable's slopes balance if what is left is this small against the slopes themselves,
# against the largest of any variable, or against the objective.
_OF_OWN_SLOPES, _OF_ALL_SLOPES, _OF_OBJECTIVE = 1e-2, 1e-3, 1e-4
# An interior-point method, or a loose tolerance, stops this far short of an active limit.
_NEAR = 1e-3
# A search on rounded values ends where gains hide in the last digit, which in a steep bowl leaves
# a slope of many times the accuracy. What that leaves open of the weights is judged apart.
_LEFT_BY_ROUNDING = 30
# A weight is given if, over so many draws of the errors, two deviations are under 5 % of its scale.
_UNCERTAIN, _DRAWS = 0.025, 12


@dataclass(frozen=True, eq=False)
class Limits:
    """Of the linearisation's first rows. Row 0 is the objective, which has none."""

    lower: Vector
    upper: Vector
    tolerance: float
    blurs: Vector
    """How far from its limit noise or rounding may show a row that has reached it."""

    def reached(self, at: Linearisation, *, nearly: bool = False) -> Vector:
        """1 for a row at its lower limit or an equality, -1 for one at its upper limit, else 0."""
        count = len(self.lower)
        above, below = at.values[:count] - self.lower, self.upper - at.values[:count]
        margins = np.maximum(at.margins, self.tolerance * at.unmeasured)
        margins = np.maximum(np.maximum(margins, _NEAR * nearly * at.spans)[:count], self.blurs)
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
    uncertain: Mask
    """Of the `rows` after the objective, those whose weight the slopes' errors leave open."""


def balance(at: Linearisation, limits: Limits, usual_objective: float, accuracy: float) -> Balance:
    """Of the rows at their limits, and where those do not suffice, of the rows near them.

    `accuracy` is the relative error of the slopes, or 0 if they are as good as exact.
    """
    sides = limits.reached(at)
    found = _balance(at, limits, sides, usual_objective, accuracy)
    may_help = abs(at.gradients[: len(sides)]) @ found.suspect > 0
    wider = np.where(may_help, limits.reached(at, nearly=True), sides)
    if (wider == sides).all():
        return found
    return _balance(at, limits, wider, usual_objective, accuracy)


def _balance(
    at: Linearisation, limits: Limits, sides: Vector, usual_objective: float, accuracy: float
) -> Balance:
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

    terms, left = abs(slopes) + abs(normals).T @ abs(weights), abs(slopes - normals.T @ weights)
    uncertain = np.zeros(len(weights), bool)
    if accuracy:
        sizes = terms / 2  # They hold both sides of the balance.
        uncertain = _uncertain(normals, sizes, np.maximum(accuracy * sizes, left))

    least = at.sizes.least / at.sizes.likely
    terms, left = least * terms, least * left
    largest, objective = terms.max(initial=0.0), abs(at.values[0])
    if objective <= _OF_ALL_SLOPES * largest:
        # At a minimum of 0 the slopes may be nothing but error, and nothing else gives a scale.
        objective = usual_objective
    floor = max((_OF_ALL_SLOPES + accuracy) * largest, (_OF_OBJECTIVE + accuracy) * objective)
    allowed = (_OF_OWN_SLOPES + accuracy) * terms
    excess = left - np.maximum(allowed, floor)
    suspect = (left > allowed) & ((excess > 0) | (at.sizes.least < at.sizes.most))
    excess -= _LEFT_BY_ROUNDING * accuracy * objective
    unbalanced = int(excess.argmax()) if (excess > 0).any() else None
    uncertain = uncertain[: len(weighed)]
    return Balance(rows, multipliers, unbalanced, suspect, kinks, unmeasured, uncertain)


def _uncertain(normals: csr_array, sizes: Vector, errors: Vector) -> Mask:
    """The rows whose weights follow random `errors` in the balance of each column.

    A move counts against the weight at which the row would match the `sizes` of its columns.
    """
    if not normals.shape[0]:
        return np.zeros(0, bool)
    draws = np.random.default_rng(0).standard_normal((_DRAWS, len(errors)))
    moves = np.array([free_weights(normals, draw * errors) for draw in draws])
    scales = (abs(normals) @ sizes) / row_norms(normals) ** 2
    return np.asarray(np.sqrt(np.mean(moves**2, axis=0)) > _UNCERTAIN * scales)
