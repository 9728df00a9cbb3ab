"""The edge between the runs that worked and those that failed: a support vector machine.

A regression on plus and minus one would bend to fit the step, whereas the widest margin keeps a
straight edge straight, so that runs can close in on it.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Mask, Table

# Beside a plane's variance of one: that of local bends, and that of a run that failed by chance.
_BENDS, _FLUKES = 0.03, 1e-5


def boundary(places: Table, failed: Mask) -> Callable[[Table], Vector]:
    """A function that is 1 or more at the failures, and -1 or less at the other places."""
    origin, signs = places[0], np.where(failed, 1.0, -1.0)
    spread = float(np.sqrt(((places - origin) ** 2).sum(axis=1).mean())) or 1.0
    known = (places - origin) / spread

    def covariances(others: Table) -> Table:
        scaled = (others - origin) / spread
        distances = 3 * cdist(scaled, known)
        return np.asarray(1 + scaled @ known.T + _BENDS * (1 + distances) * np.exp(-distances))

    gram = covariances(places) * np.outer(signs, signs) + _FLUKES * np.eye(len(signs))
    # The dual of the squared hinge loss is a least-squares problem with positive unknowns.
    factor = np.linalg.cholesky(gram)
    weights = nnls(factor.T, np.linalg.solve(factor, np.ones(len(signs))), maxiter=100 * len(signs))
    return lambda others: covariances(others) @ (signs * weights[0])
