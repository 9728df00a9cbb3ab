import math

import numpy as np
from pytest import approx

from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.subproblem.merit import Goal, Merit

GOAL = Goal(np.array([-np.inf, 0, 2]), np.array([1, 0.2, 2]))


def point(*values, x=(0, 0)):
    return Point(None, np.array(x, float), np.empty(0), np.array(values, float))


def test_only_violations_are_priced():
    merit = Merit(GOAL, np.array([1.0, 10, 100]))
    assert merit(point(5, -7, 0.1, 2)) == 5
    assert merit(point(5, 3, -0.5, 2.25)) == 5 + 2 + 5 + 25


def test_a_row_without_a_value_spoils_the_merit_unless_it_has_no_limit():
    assert math.isnan(Merit(GOAL, np.ones(3))(point(5, math.nan, 0, 2)))
    unlimited = Goal(np.array([-np.inf]), np.array([np.inf]))
    assert Merit(unlimited, np.ones(1))(point(5, math.nan)) == 5


def test_a_target_stands_in_for_the_objective():
    goal = Goal(GOAL.lower, GOAL.upper, target=np.array([1.0, 0]), units=np.array([1.0, 10]))
    assert goal.objective(point(math.nan, 0, 0, 2, x=(4, 40))) == 12.5


def test_margins_move_inequalities_inward_but_never_across_each_other():
    tight = GOAL.tightened(np.full(3, 0.5))
    assert (tight.lower, tight.upper) == (approx([-np.inf, 0.1, 2]), approx([0.5, 0.1, 2]))


def test_weights_rise_until_a_step_toward_feasibility_gains_and_never_fall():
    start, end = point(0, 3, 0, 2), point(100, 2, 0, 2)
    raised = Merit(GOAL, np.full(3, 1e-3)).favouring(start, end)
    assert raised(end) < raised(start)
    assert Merit(GOAL, np.full(3, 1e6)).favouring(start, end).weights.tolist() == [1e6] * 3
