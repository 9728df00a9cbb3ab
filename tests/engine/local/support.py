import numpy as np

from pyomo_fle.engine.models.local import LocalModel
from tests.engine.support import differences


def local_model_at(context, simulate, hessian=None, multipliers=(), measured=False):
    """With the true slopes, and whatever curvature a model might believe in."""
    slopes = np.atleast_2d(differences(simulate, context.iterate.centre.x))
    hessian = None if hessian is None else np.array(hessian, float)
    return LocalModel(slopes, slopes, hessian, np.array(multipliers, float), measured)


def arrive(context, x):
    """As a descent would have, from the context's start."""
    context.iterate.move(*context.archive.evaluate([np.array(x, float)]))
    return context
