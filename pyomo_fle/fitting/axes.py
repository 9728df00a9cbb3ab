"""The combinations of parameters whose effects, and whose slopes' errors, are independent.

They come from the generalised singular value decomposition of the Jacobian and its errors (Golub
and Van Loan, Matrix Computations, section 6.1.6). Where the error is as large as the effect, the
Jacobian may be singular, and nothing can be said of the combination.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from pyomo_fle.core.program import Vector
from pyomo_fle.fitting.jacobian import Jacobian
from pyomo_fle.fitting.linearised import Mask

# An effect is real if it is this many times its error. That of a singular Jacobian is about 1.
_REAL = 4.0


class Axes(NamedTuple):
    directions: Vector
    """In columns."""
    effects: Vector
    """By how much a step along each changes the residuals."""
    errors: Vector
    """By how much that change is uncertain."""

    @property
    def real(self) -> Mask:
        return self.effects > _REAL * self.errors

    def spread(self) -> Vector:
        """F such that F @ F.T is the inverse of J.T @ J over the real effects."""
        # Noise adds to a slope's square, which would make the errors too small.
        variances = self.effects[self.real] ** 2 - self.errors[self.real] ** 2
        return np.asarray(self.directions[:, self.real] / np.sqrt(variances))

    def undetermined(self) -> Mask:
        """The variables with more of a share in an unreal effect than the errors would give."""
        shares = np.linalg.norm(self.directions[:, ~self.real] / self.errors[~self.real], axis=1)
        ratios = shares / np.maximum(np.linalg.norm(self.spread(), axis=1), 1e-100)
        return np.asarray(ratios > min(_REAL, ratios.max()) / 2)


def axes_of(jacobian: Jacobian) -> Axes:
    effects, errors = jacobian.residuals @ jacobian.tangents, jacobian.errors @ jacobian.tangents
    sizes = np.linalg.norm(np.vstack([effects, errors]), axis=0)
    # A parameter with no effect at all gets an error, so that the two together have full rank.
    sizes = np.where(sizes, sizes, 1e-100)
    least = np.finfo(float).eps * np.eye(len(sizes))
    both, upper = np.linalg.qr(np.vstack([effects / sizes, errors / sizes, least]))
    _, doubts, turn = np.linalg.svd(both[len(effects) :], full_matrices=False)
    directions = jacobian.tangents @ (solve_triangular(upper, turn.T) / sizes[:, None])
    return Axes(directions, np.linalg.norm(both[: len(effects)] @ turn.T, axis=0), doubts)
