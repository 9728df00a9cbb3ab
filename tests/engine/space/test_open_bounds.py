import numpy as np

from pyomo_fle.engine.space.open_bounds import OpenBounds
from tests.engine.space.support import polytope_of

ON_BOUND, INSIDE, UNITS = np.array([0, 0.5]), np.array([0.01, 0.5]), np.ones(2)


def after_failures(count, relevant=(True, True)):
    bounds = OpenBounds(polytope_of([[1, 1]], -np.inf, 5, 0, 1), np.array(relevant), UNITS)
    for _ in range(count):
        bounds.note(ON_BOUND, failed=True)
    return bounds


def test_steps_near_a_bound_that_keeps_failing_but_do_not_reach_it():
    lower, upper = after_failures(5).limits(INSIDE)
    assert 0 < lower[0] < INSIDE[0]
    assert (lower[1], *upper) == (0, 1, 1)


def test_the_unit_shrinks_toward_such_a_bound():
    bounds = after_failures(5)
    narrow, other = bounds.narrowed(UNITS, INSIDE)
    assert 0 < narrow < 0.1
    assert other == 1
    assert bounds.approached(np.array([1e-9, 1e-9]), UNITS).tolist() == [True, False]
    assert not bounds.approached(np.array([0.5, 0.5]), UNITS).any()


def test_one_failure_is_suspected_of_the_bound_but_does_not_open_it():
    bounds = after_failures(1)
    assert (bounds.may_explain(ON_BOUND), bounds.may_explain(INSIDE)) == (True, False)
    assert not bounds.limits(INSIDE)[0].any()


def test_one_working_point_clears_a_bound_for_good():
    bounds = after_failures(5)
    for failed in [False] + [True] * 20:
        bounds.note(ON_BOUND, failed=failed)
    assert not bounds.limits(INSIDE)[0].any()
    assert not bounds.may_explain(ON_BOUND)


def test_the_bound_of_a_variable_that_feeds_no_box_is_never_blamed():
    assert not after_failures(5, relevant=(False, True)).limits(INSIDE)[0].any()
