"""Measuring the whole Hessian, which spares a quasi-Newton descent from learning it.

It costs about n / 2 gradients. In an ill-conditioned bowl, learning takes several times n.
"""

import numpy as np

from pyomo_fle.engine.numerics.matrices import EPSILON, Table
from pyomo_fle.engine.space.stencil import spread
from pyomo_fle.engine.steps.context import Context

# In units. It balances the roundoff of second differences against the third derivatives.
_SPACING = 2 * EPSILON ** (1 / 3)
_MOST_VARIABLES = 30


def measured_hessian(context: Context) -> Table | None:
    """The Lagrangian's, at the iterate. None under noise, or if it would cost too much."""
    space, centre = context.space, context.iterate.centre
    if context.noise.of_rows.any() or not 1 < space.problem.size <= _MOST_VARIABLES:
        return None
    sizes = np.cbrt(space.units**2 * np.maximum(space.units, np.abs(centre.x)))
    steps = _SPACING * sizes * space.polytope.axes(sizes).directions
    base, multiples = spread(space.polytope, centre.x, 2 * steps)
    steps, (rows, columns) = steps * multiples[:, None], np.triu_indices(len(steps))
    records = context.archive.probe([base, *(base + steps), *(base + steps[rows] + steps[columns])])
    values = np.array([each.values for each in records]) @ np.append(1.0, context.aim.multipliers)
    singles, pairs = np.split(values[1:] - values[0], [len(steps)])
    bends = np.empty((len(steps), len(steps)))
    bends[rows, columns] = bends[columns, rows] = pairs - singles[rows] - singles[columns]
    inverse = np.linalg.pinv(steps / sizes) / sizes[:, None]
    return inverse @ bends @ inverse.T if np.isfinite(bends).all() else None
