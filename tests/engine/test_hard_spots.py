"""Models on which one part of the method can mislead the others."""

import math
import zlib

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from tests.engine.support import model_around, solved


def scatter(x):
    """Repeatable, and spread evenly between -1 and 1."""
    return zlib.crc32(x.tobytes()) / 2**31 - 1


def test_faint_noise_is_reported_and_costs_little():
    def cost_with(level):
        model = model_around(
            lambda x: (np.sum((x - [2, 1, 3]) ** 2) + level * scatter(x), x @ x - 1),
            [3, -2, 1],
            limits=1,
        )
        result, x = solved(model)
        assert result.termination_condition == "optimal"
        assert x == approx(np.array([2, 1, 3]) / 14**0.5, abs=1e-3)
        assert (result.noise is not None) == (level > 0)
        return result.evaluations

    assert cost_with(1e-8) <= 3 * cost_with(0)


def test_an_infinite_slope_at_an_edge_does_not_excuse_gains_along_it():
    model = model_around(lambda x: math.sqrt(x[0] - 1) + (x[1] - 3) ** 2, [2, 0])
    result, x = solved(model)
    assert result.objective < 1e-2
    assert x[1] == approx(3, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_frequent_stray_failures_do_not_wall_the_search_in(seed):
    model = model_around(
        lambda x: math.nan if x.any() and scatter(x + seed) > 0.2 else np.sum((x - [1, 2]) ** 2),
        [0, 0],
    )
    assert solved(model, seed=seed)[0].objective < 1e-4


def test_a_linear_objective_does_not_flee_from_a_kinked_limit():
    model = model_around(lambda x: (-x.sum(), np.abs(x).max() - 1), [0.5, 0.1, -0.3], limits=1)
    result, x = solved(model)
    assert result.termination_condition == "optimal"
    assert x == approx([1, 1, 1], abs=1e-4)


def test_a_variable_that_costs_nothing_does_not_drift_from_its_limit():
    model = model_around(lambda x: (np.sum((x - [1, 2]) ** 4), x @ x - 4), [0, 0], limits=1)
    model.spare = pyo.Var(initialize=0)
    model.above = pyo.Constraint(expr=model.spare >= model.x[0] ** 2)
    assert solved(model)[0].termination_condition == "optimal"
    assert abs(model.spare.value) < 1e3


def test_a_bound_on_the_cost_may_start_far_too_high():
    model = model_around(lambda x: np.sum((x - [1, 2]) ** 2) + 1, [0, 0])
    model.level = pyo.Var(initialize=1e9)
    model.above = pyo.Constraint(expr=model.level >= model.cost.expr)
    model.cost.expr = model.level
    result, x = solved(model)
    assert result.objective == approx(1, abs=1e-5)
    assert x == approx([1, 2], abs=1e-2)


def test_a_pole_beside_the_minimum_is_no_excuse_to_stop_short():
    """The unit that suits the start is far too wide for the last variable here."""
    times = np.linspace(50, 125, 16)
    data = 0.0056 * np.exp(6181 / (times + 345))
    model = model_around(
        lambda x: np.sum((x[0] * np.exp(x[1] / (times + x[2])) - data) ** 2), [0.02, 4000, 250]
    )
    assert solved(model)[0].objective < 1e-3


def test_the_jumps_of_an_inner_solver_cost_little():
    """They lie too far apart for a table of close values to meet one."""

    def cost_with(jump, seed):
        def plant(x):
            cell = np.floor(3e4 * x + seed / 7)
            return np.sum((x - [2, 1, 3]) ** 2) + jump * scatter(cell), x @ x - 1

        result, x = solved(model_around(plant, [3, -2, 1], limits=1), seed=seed)
        assert result.termination_condition == "optimal"
        assert x == approx(np.array([2, 1, 3]) / 14**0.5, abs=5e-3)
        return result.evaluations

    assert np.median([cost_with(1e-6, seed) for seed in range(5)]) <= 4 * cost_with(0, 0)
