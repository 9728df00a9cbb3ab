"""Under noise, sizes that the start does not reveal must not lead to an untrue verdict."""

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.engine.grey import simulated
from tests.engine.support import model_around, solved


def blurred(simulate, kind, seed=0):
    rng = np.random.default_rng(seed)

    def box(x):
        values = np.atleast_1d(simulate(x))
        if kind == "rounded":
            return np.array([float(f"{value:.5g}") for value in values])
        return values * (1 + 1e-3 * rng.standard_normal(len(values)))

    return box


each_blur = pytest.mark.parametrize("kind", ["rounded", "random"])


@each_blur
@pytest.mark.parametrize("sizes", [(1e8, 1e-9), (1e-9, 1e7)])
def test_a_zero_start_beside_a_variable_of_quite_another_size(sizes, kind):
    def cost(x):
        a, b = x / sizes
        return 1 + (np.sqrt(a) - 1) ** 2 + (b - 1) ** 2

    result, x = solved(model_around(blurred(cost, kind), [0, 2 * sizes[1]], (0, None)))
    assert result.termination_condition == "optimal" and cost(x) < 1.01


@each_blur
def test_a_variable_that_a_huge_first_value_has_hidden(kind):
    def cost(x):
        return x[0] + x[0] ** -5 / 5 + (x[1] / 1e6 - 1) ** 2

    model = model_around(blurred(cost, kind), [0.01, 0], [(0.005, None), (None, None)])
    result, x = solved(model)
    assert result.termination_condition == "optimal" and cost(x) < 1.2 * 1.01


@each_blur
def test_a_narrow_resonance_is_not_left_for_its_flat_tail(kind):
    def loss(x):
        detuning = (x[0] - 2.45e9) / 2e4
        return 2 - 1 / (1 + detuning**2) + 0.1 * ((x[1] - 300.5) / 0.5) ** 2

    model = model_around(blurred(loss, kind), [2.45e9 - 3e4, 300], [(2.4e9, 2.5e9), (273, 373)])
    result, x = solved(model)
    assert result.termination_condition == "optimal" and loss(x) < 1.01


def test_a_limit_that_only_a_hidden_variable_can_meet_is_not_infeasible():
    rng = np.random.default_rng(0)

    def plant(x):
        cost = 1 + (x[0] / 1e-9 - 1) ** 2 + x[1] / 1e9
        return np.array([cost, 1 - x[1] / 1e9]) + 1e-3 * rng.standard_normal(2)

    result, x = solved(model_around(plant, [2e-9, 0], (0, None), limits=1))
    assert result.termination_condition == "optimal" and 0.99e9 < x[1] < 1.03e9


def test_a_bounded_variable_with_a_tiny_first_unit_is_not_unbounded():
    def cost(x):
        return 1 + 0.3 * (x[0] > 0) + (x[0] - 1) ** 2 + (np.sqrt(x[1] / 4e-5) - 1) ** 2

    result, _ = solved(model_around(cost, [0.5, 0], [(0, None), (0, 0.02)]))
    assert result.termination_condition == "optimal" and result.objective < 1.3001


@each_blur
@pytest.mark.parametrize("unit", [3e-9, 5e-5])
def test_a_limit_below_the_tolerance_is_kept(unit, kind):
    blur = blurred(lambda x: [1 + (x[0] - 2) ** 2 + (x[1] - 1) ** 2, unit * np.hypot(*x)], kind)
    model, (cost, leak), _ = simulated(lambda *x: blur(x), 2, [0.2, 0.1])
    model.cost, model.tight = pyo.Objective(expr=cost), pyo.Constraint(expr=leak <= unit)
    result, x = solved(model)
    assert result.termination_condition == "optimal" and 0.99 < np.hypot(*x) < 1.003
