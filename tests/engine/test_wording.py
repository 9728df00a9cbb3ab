"""How a model is written does not decide how well it is solved."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from tests.engine.support import model_around, solved


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_is_loud_at_the_start_is_crossed_under_an_idle_constraint(seed):
    rng = np.random.default_rng(seed)

    def queues(x):
        return np.sum(3 / x + x + 0.1 * rng.standard_normal(3) / x**2)

    model = model_around(queues, [0.05, 0.1, 0.15], (0.05, 20))
    model.idle = pyo.Constraint(expr=model.x[0] + model.x[1] <= 1e5)
    _, x = solved(model)
    assert np.sum(3 / x + x) < 6 * math.sqrt(3) + 0.1


@pytest.mark.parametrize(
    ("kinked", "start", "others"),
    [
        (lambda x: abs(x[0] - 1) + 10 * abs(x[1] - x[0] ** 2), [-1, 1], 21),
        (lambda x: np.abs(x - [1, 2, 3]).max(), [0, 0, 0], 30),
        (lambda x: x[1] + abs(x[0] ** 2 + (x[1] - 1) ** 2 - 1), [-1.5, 2], 8),
    ],
    ids=["curved", "largest miss", "crescent"],
)
def test_a_kink_in_a_box_is_followed_among_variables_that_feed_none(kinked, start, others):
    model = model_around(kinked, start)
    model.other = pyo.Var(range(others), initialize=0)
    model.cost.expr += sum(each**2 for each in model.other.values())
    assert solved(model)[0].objective < 1e-5


@pytest.mark.parametrize(
    ("centre", "price"),
    [([0.2, 3, -0.1, 2, 0.3, -1.5], 1.0), ([1, -4, 0.5, 2.5], 3.0), ([0.01, -0.7], 0.1)],
)
def test_kinks_in_the_algebra_are_exact_with_no_constraint(centre, price):
    model = model_around(lambda x: np.sum((x - centre) ** 2), [2, -2] * (len(centre) // 2))
    model.cost.expr += price * sum(abs(each) for each in model.x.values())
    shrunk = np.sign(centre) * np.maximum(np.abs(centre) - price / 2, 0)
    least = np.sum((shrunk - centre) ** 2) + price * np.abs(shrunk).sum()
    result, _ = solved(model)
    assert result.objective == approx(least, abs=1e-6)
    assert result.evaluations < 15 * (len(centre) + 1)


@pytest.mark.parametrize(("size", "budget"), [(18, 2100), (4, 500)])
def test_a_curved_valley_is_followed_under_an_output_that_never_binds(size, budget):
    def valley(x):
        along, across = x[::2], x[1::2]
        walls = np.hypot(0.1, across - along**2) - 0.1
        return np.sum(walls + 0.1 * (along - 0.8) ** 2), x @ x - size

    model = model_around(valley, np.linspace(-0.8, 0.1, size), (-1, 1), limits=1)
    assert solved(model, max_evaluations=budget)[0].objective < 1e-3
