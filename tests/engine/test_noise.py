"""Constraints and structure when the outputs are noisy or rounded."""

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.engine.grey import DISC_SOLUTION, disc, disc_model, noisy, simulated
from tests.models import point, solve

LEAST = disc(*DISC_SOLUTION)[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_equality_is_judged_on_estimates_and_the_message_says_so(seed):
    model, _ = disc_model(noisy(disc, 1e-3, seed), equality=True)
    result = solve(model)
    cost, radius = disc(*point(model))
    assert result.termination_condition == "optimal" and result.violation <= 1e-6
    assert abs(radius - 1) < 2e-3 and abs(cost - LEAST) < 3e-3
    assert "'inside' has a noise" in result.message and "estimates" in result.message
    assert result.noise == pytest.approx(1e-3, rel=0.7)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_inequality_ends_on_its_safe_side(seed):
    model, _ = disc_model(noisy(disc, 1e-2, seed))
    assert solve(model).termination_condition == "optimal"
    cost, radius = disc(*point(model))
    assert radius < 1.002 and cost < LEAST + 0.03


def test_a_noisy_equality_that_the_algebra_already_decides():
    model, _ = disc_model(noisy(disc, 1e-3), equality=True)
    model.circle = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 == 1)
    model.line = pyo.Constraint(expr=model.x[0] == 2 * model.x[1])
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx(DISC_SOLUTION, abs=1e-3)


@pytest.mark.slow
def test_noise_does_not_hide_infeasibility():
    model, _ = disc_model(noisy(disc, 1e-3), limit=-1)
    result = solve(model)
    assert result.termination_condition == "infeasible" and "'inside'" in result.message


@pytest.mark.parametrize("rounding", [np.float32, lambda values: np.round(values, 3)])
def test_rounded_outputs(rounding):
    model, _ = disc_model(lambda x, y: rounding(np.add(disc(x, y), (100, 0))))
    assert solve(model).termination_condition == "optimal"
    cost, radius = disc(*point(model))
    assert radius < 1.001 and cost < LEAST + 3e-3


def test_rounding_coarser_than_any_nearby_change():
    model, _ = disc_model(lambda x, y: np.round(disc(x, y)), start=(0, 0), limit=100)
    result = solve(model)
    assert disc(*point(model))[0] < 0.5 and "noise" in result.message


def test_ripples_that_look_smooth_up_close():
    def rippled(x, y):
        return np.add(disc(x, y), 2e-3 * np.sin([900 * x + 700 * y, 800 * x - 1100 * y]))

    model, _ = disc_model(rippled)
    assert solve(model).termination_condition == "optimal"
    cost, radius = disc(*point(model))
    assert radius < 1.003 and cost < LEAST + 0.01


def test_stated_noise_is_used_and_reported():
    model, _ = disc_model(lambda x, y: (noisy_cost(x, y)[0], disc(x, y)[1]))
    noisy_cost = noisy(disc, 1e-2)
    result = solve(model, noise=1e-2)
    cost, radius = disc(*point(model))
    assert (result.termination_condition, result.noise) == ("optimal", 1e-2)
    assert radius <= 1 + 1e-6 and cost < LEAST + 0.01


def test_stating_that_there_is_no_noise_saves_the_measurement():
    counts = [solve(disc_model()[0], **options).evaluations for options in ({"noise": 0}, {})]
    assert counts[0] < counts[1]


@pytest.mark.parametrize("seed", range(2))
def test_a_variable_whose_slope_drowns_at_its_first_scale(seed):
    def cost(x, y):
        return ((x - 300) / 100) ** 2 + ((y - 200) / 100) ** 2

    model, (value,), _ = simulated(noisy(cost, 0.05, seed), 1, (0, 100), bounds=(0, 500))
    model.cost = pyo.Objective(expr=value)
    model.loose = pyo.Constraint(expr=model.x[0] + model.x[1] <= 900)
    assert solve(model).termination_condition == "optimal"
    assert cost(*point(model)) < 0.05


def test_noisy_least_squares():
    times = np.linspace(0, 3, 12)

    def residuals(height, rate):
        return height * np.exp(-rate * times) - 2 * np.exp(-0.7 * times)

    model, out, _ = simulated(noisy(residuals, 1e-3), len(times), (1, 2))
    model.cost = pyo.Objective(expr=sum(residual**2 for residual in out))
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx([2, 0.7], abs=3e-3)
