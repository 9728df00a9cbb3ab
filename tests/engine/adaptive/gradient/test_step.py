import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_fle.engine.adaptive.gradient import GradientStep
from tests.engine.adaptive.gradient.problems import (
    Spy,
    bowl,
    crescent,
    curved_kink,
    descend,
    ellipsoid,
    finish,
    largest_miss,
    penalised,
    rosenbrock,
)
from tests.plain import search_of


@pytest.mark.parametrize(
    ("function", "start"),
    [
        (bowl, [0, 0]),
        (rosenbrock, [-1.2, 1]),
        (curved_kink, [-1, 1]),
        (largest_miss, [0] * 10),
        (crescent, [-1.5, 2]),
        (penalised, [0, -1, 2, 0]),
    ],
)
def test_it_ends_by_itself_at_the_least_value(function, start):
    search, _ = descend(function, start)
    assert search.value < 1e-6


def test_it_leaves_a_start_where_every_forward_difference_is_zero():
    search, _ = descend(lambda x: np.abs(x).max(), [-1, -1, -1])
    assert search.value < 1e-6


def test_it_ends_on_a_constant_function():
    search, _ = descend(lambda x: 3.0, [1, 2])
    assert search.x.tolist() == [1, 2]


@pytest.mark.parametrize(("function", "kinked"), [(rosenbrock, False), (curved_kink, True)])
def test_it_tells_whether_it_meets_kinks(function, kinked):
    search, step = search_of(function, [-1.2, 1]), GradientStep(np.ones(2), 1e-8)
    verdicts = [step.take(search) and step.kinked for _ in range(20)]
    assert (np.mean(verdicts[5:]) > 0.5) == kinked


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1e200, 0), (1, 1e9)])
@pytest.mark.parametrize("function", [bowl, crescent])
def test_the_scale_and_offset_of_the_objective_do_not_matter(function, scale, offset):
    search, _ = descend(lambda x: offset + scale * function(x), [-1.5, 2])
    assert function(search.x) < (1e-3 if offset else 1e-6)


def test_each_variable_moves_in_its_own_unit():
    units = np.array([1e-6, 1e6])
    search = search_of(lambda x: bowl(x / units), 4 * units)
    finish(GradientStep(units, 1e-8), search)
    assert search.x / units == pytest.approx([1, 2], rel=1e-6)


@settings(max_examples=15)
@given(
    lower=st.lists(st.floats(-3, 3), min_size=3, max_size=3),
    widths=st.lists(st.sampled_from([1e-10, 0.3, 5.0]), min_size=3, max_size=3),
)
def test_it_stays_inside_the_bounds(lower, widths):
    upper, spy = np.add(lower, widths), Spy(ellipsoid)
    search, _ = descend(spy, [0, 5, -5], lower, upper)
    assert np.array_equal(np.clip(spy.points, lower, upper), spy.points)
    assert search.x == pytest.approx(np.clip(1, lower, upper), abs=1e-5)


@pytest.mark.parametrize("size", [4, 104])
def test_it_lands_exactly_on_active_bounds(size):
    upper = np.tile([0.7, 9.0], size // 2)
    search, _ = descend(ellipsoid, np.zeros(size), upper=upper)
    assert (search.x[::2] == 0.7).all()
    assert search.x[1::2] == pytest.approx(1, abs=1e-5)


def test_it_follows_a_kink_to_a_bound():
    search, _ = descend(curved_kink, [0, 1], upper=[0.3, 5])
    assert search.x[0] == 0.3
    assert search.x[1] == pytest.approx(0.09, abs=1e-7)


def test_it_goes_on_from_where_another_step_has_moved():
    search, step = search_of(rosenbrock, [-1.2, 1]), GradientStep(np.ones(2), 1e-8)
    assert step.take(search)
    search.move(np.array([1.5, 2.25]), 0.25)
    finish(step, search)
    assert search.value < 1e-10


def test_a_restart_sets_the_length_of_the_next_step():
    spy = Spy(bowl)
    search, step = search_of(spy, [0, 0]), GradientStep(np.ones(2), 1e-8)
    step.restart(0.003)
    step.take(search)
    assert np.linalg.norm(spy.points[3]) == pytest.approx(0.003)


def test_it_gets_below_a_stated_noise():
    rng = np.random.default_rng(0)
    search, _ = descend(lambda x: ellipsoid(x) + rng.normal(0, 0.01), np.zeros(20), noise=0.01)
    assert ellipsoid(search.x) < 0.05


def test_cuts_find_a_sharp_minimum_in_about_one_gradient_for_each_variable():
    mixing = np.random.default_rng(0).normal(size=(8, 8))
    spy = Spy(lambda x: np.abs(mixing @ (x - 1)).sum())
    descend(spy, np.zeros(8))
    assert spy.cost_of(1e-5) < 20 * 9
