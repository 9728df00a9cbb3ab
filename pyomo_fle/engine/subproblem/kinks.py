"""The rows of a quadratic program that tie each kink to its pieces."""

import numpy as np

from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import Mask, Matrix
from pyomo_fle.engine.numerics.qp import Rows
from pyomo_fle.engine.space.layout import Layout
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.subproblem.merit import Goal


def kink_rows(layout: Layout, goal: Goal, point: Point, jacobian: Matrix) -> Rows:
    """One row for each piece, on a step in the variables and the kinks.

    A kink that everything presses down only has to stay above its pieces, so a step can land
    exactly on it or cross it. Any other kink follows the piece that is the largest now.
    """
    kinks, count = layout.piece_kinks, len(layout.piece_kinks)
    gaps = point.columns[layout.kink_columns][kinks] - point.rows[layout.piece_rows]
    own = matrices.from_entries(
        1.0, np.arange(count), layout.size + kinks, (count, jacobian.shape[1]), layout.dense
    )
    pressed = _pressed_down(layout, goal, jacobian)[kinks]
    on_top = np.flatnonzero(~(gaps > 0))
    followed = np.zeros(count, bool)
    followed[on_top[np.unique(kinks[on_top], return_index=True)[1]]] = True
    followed &= ~pressed
    gaps = matrices.finite(gaps)
    lower, upper = np.where(followed, gaps, -np.inf), np.where(pressed | followed, gaps, np.inf)
    return Rows(jacobian[layout.piece_rows] - own, lower, upper)


def _pressed_down(layout: Layout, goal: Goal, jacobian: Matrix) -> Mask:
    """The kinks of which no row could profit by a rise."""
    slopes = jacobian[:, layout.size :]
    raises, lowers = (slopes > 0).T.astype(float), (slopes < 0).T.astype(float)
    wanted_low, wanted_high = np.zeros((2, jacobian.shape[0]))
    wanted_low[0] = wanted_low[layout.piece_rows] = 1.0
    wanted_low[layout.constraints] = np.isfinite(goal.upper)
    wanted_high[layout.constraints] = np.isfinite(goal.lower)
    while True:
        pressed: Mask = raises @ wanted_high + lowers @ wanted_low == 0
        followed_rows = layout.piece_rows[~pressed[layout.piece_kinks]]
        if wanted_high[followed_rows].all():
            return pressed
        wanted_high[followed_rows] = 1.0
