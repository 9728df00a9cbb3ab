"""The gradient step on its own, with no survey before it and no check after it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pyomo_fle.engine.steps.gradient import GradientStep
from tests.engine.support import context_at


def bowl(x):
    return (x[0] - 1) ** 2 + 10 * (x[1] - 2) ** 2


def ellipsoid(x):
    return np.linspace(1, 10, len(x)) @ (x - 1) ** 2


def rosenbrock(x):
    return (x[0] - 1) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2


def curved_kink(x):
    return abs(x[0] - 1) + 10 * abs(x[1] - x[0] ** 2)


def largest_miss(x):
    return np.abs(x - np.arange(1, len(x) + 1)).max()


def crescent(x):
    return x[1] + abs(x[0] ** 2 + (x[1] - 1) ** 2 - 1)


def penalised(x):
    """A linear function on the unit ball, by an exact penalty."""
    return np.sqrt(len(x)) - x.sum() + 10 * max(x @ x - 1, 0)


def finish(context, step=None):
    """Take steps until the step says that it is done. Spending the whole budget would raise."""
    step = step or GradientStep(context, 0.2)
    while step.take(context).success:
        pass
    return context.iterate.centre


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
    assert finish(context_at(function, start)).objective < 1e-5


def test_it_ends_on_a_constant_function():
    assert finish(context_at(lambda x: 3.0, [1, 2])).x.tolist() == [1, 2]


@pytest.mark.parametrize(("function", "kinked"), [(rosenbrock, False), (curved_kink, True)])
def test_it_tells_whether_it_meets_kinks(function, kinked):
    context = context_at(function, [-1.2, 1])
    step = GradientStep(context, 0.2)
    verdicts = [context.kinks.found for _ in range(20) if step.take(context).success]
    assert (np.mean(verdicts[5:]) > 0.5) == kinked


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1e200, 0), (1, 1e6)])
@pytest.mark.parametrize("function", [bowl, crescent])
def test_the_scale_and_offset_of_the_objective_do_not_matter(function, scale, offset):
    end = finish(context_at(lambda x: offset + scale * function(x), [-1.5, 2]))
    assert function(end.x) < (1e-3 if offset else 1e-5)


def test_each_variable_moves_in_its_own_unit():
    units = np.array([1e-6, 1e6])
    end = finish(context_at(lambda x: bowl(x / units), 4 * units))
    assert end.x / units == approx([1, 2], rel=1e-5)


@settings(max_examples=10)
@given(
    lower=st.lists(st.floats(-3, 3).map(lambda bound: round(bound, 3)), min_size=3, max_size=3),
    widths=st.lists(st.sampled_from([1e-10, 0.3, 5.0]), min_size=3, max_size=3),
)
def test_it_finds_the_best_point_between_any_bounds(lower, widths):
    upper = np.add(lower, widths)
    context = context_at(ellipsoid, [0, 5, -5], list(zip(lower, upper, strict=True)))
    assert finish(context).x == approx(np.clip(1, lower, upper), abs=1e-4)


@pytest.mark.parametrize("size", [4, 104])
def test_it_lands_exactly_on_active_bounds(size):
    x = finish(context_at(ellipsoid, np.zeros(size), [(None, 0.7), (None, 9)] * (size // 2))).x
    assert (x[::2] == 0.7).all()
    assert x[1::2] == approx(1, abs=1e-4)


def test_it_follows_a_kink_to_a_bound():
    x = finish(context_at(curved_kink, [0, 1], [(None, 0.3), (None, 5)])).x
    assert x == approx([0.3, 0.09], abs=1e-6)


def test_it_follows_a_constraint_and_prices_it():
    context = context_at(lambda x: (-3 * x[0] - 4 * x[1], x @ x - 1), [0.5, -0.5], limits=1)
    assert finish(context).x == approx([0.6, 0.8], abs=1e-3)
    assert context.aim.multipliers == approx([2.5], rel=1e-2)


def test_it_goes_on_from_where_another_step_has_moved():
    context = context_at(rosenbrock, [-1.2, 1])
    step = GradientStep(context, 0.2)
    assert step.take(context).success
    context.iterate.move(*context.archive.evaluate([np.array([1.5, 2.25])]))
    assert finish(context, step).objective < 1e-8


def test_cuts_find_a_minimum_that_is_sharp_in_every_direction():
    mixing = np.random.default_rng(0).normal(size=(8, 8))
    assert finish(context_at(lambda x: np.abs(mixing @ (x - 1)).sum(), [0] * 8)).objective < 1e-4


@pytest.mark.parametrize(
    ("fails", "solution"),
    [
        (lambda x: x[0] > 1.5, [1, 2]),
        (lambda x: x[0] > 0.5, [0.5, 2]),
        (lambda x: x[0] > 0.5 or x[1] > 1, [0.5, 1]),
        (lambda x: x[0] + x[1] > 1.9, [0, 1.9]),
    ],
    ids=["clear", "side", "corner", "slant"],
)
def test_it_finds_the_best_point_that_works(fails, solution):
    end = finish(context_at(lambda x: math.nan if fails(x) else bowl(x), [-1, 0]))
    assert end.objective == approx(bowl(solution), abs=1e-2)


def test_it_follows_a_curved_edge():
    context = context_at(lambda x: math.nan if x @ x > 1 else -3 * x[0] - 4 * x[1], [0.5, -0.5])
    assert finish(context).objective == approx(-5, abs=1e-4)


@pytest.mark.parametrize("function", [bowl, crescent])
def test_scattered_failures_only_cost_evaluations(function):
    rng = np.random.default_rng(1)
    context = context_at(lambda x: math.nan if rng.random() < 0.2 else function(x), [-1.5, 2])
    assert finish(context).objective < 1e-4


def test_it_ends_where_nothing_else_works():
    assert not finish(context_at(lambda x: math.nan if x.any() else 1.0, [0, 0])).x.any()
