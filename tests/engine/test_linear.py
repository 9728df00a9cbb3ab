"""Linear constraints hold at every evaluated point."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engine.grey import noisy, simulated
from tests.models import point, solve

ROUNDING = 1e-13


def distance_model(target, start, bounds=(None, None), wrap=lambda function: function):
    def distance(*x):
        return float(np.sum((np.array(x) - target) ** 2))

    model, (cost,), spy = simulated(wrap(distance), 1, start, bounds)
    model.cost = pyo.Objective(expr=cost)
    model.rows = pyo.ConstraintList()
    return model, list(model.x.values()), spy


def test_fractions_sum_to_one_at_every_evaluated_point():
    def blend(*shares):
        if abs(sum(shares) - 1) > ROUNDING or min(shares) < 0:
            raise ValueError("not a mixture")
        return (shares[0] - 0.7) ** 2 + (shares[1] - 0.5) ** 2 + (shares[2] + 0.3) ** 2

    model, (cost,), _ = simulated(blend, 1, (1, 1, 1), bounds=(0, 1))
    model.cost = pyo.Objective(expr=cost)
    model.whole = pyo.Constraint(expr=sum(model.x.values()) == 1)
    result = solve(model)
    assert (result.termination_condition, result.failures) == ("optimal", 0)
    assert point(model) == pytest.approx([0.6, 0.4, 0], abs=1e-6)


@pytest.mark.parametrize("spread", [15, 60])
def test_fractions_whose_logarithms_the_box_takes(spread):
    energies = np.linspace(0, spread, 5)

    def gibbs(*shares):
        return 2500 * sum(x * (e + math.log(x)) for x, e in zip(shares, energies, strict=True))

    model, (energy,), _ = simulated(gibbs, 1, [0.2] * 5, bounds=(0, 1))
    model.cost = pyo.Objective(expr=energy)
    model.whole = pyo.Constraint(expr=sum(model.x.values()) == 1)
    result = solve(model)
    assert result.termination_condition == "optimal"
    assert result.objective == pytest.approx(-2500 * math.log(np.exp(-energies).sum()), abs=1e-4)


def test_noise_probes_and_surveys_keep_the_constraints_too():
    model, x, spy = distance_model([1, 1, 1], (0, 0, 0), (0, None), lambda f: noisy(f, 1e-3))
    model.rows.add(x[0] + x[1] + x[2] <= 1)
    model.rows.add(x[0] == 2 * x[1])
    assert solve(model).termination_condition == "optimal"
    calls = np.array(spy.calls)
    assert calls.min() >= 0 and calls.sum(axis=1).max() <= 1 + ROUNDING
    assert np.abs(calls[:, 0] - 2 * calls[:, 1]).max() <= ROUNDING
    assert point(model) == pytest.approx([3 / 7, 3 / 14, 5 / 14], abs=0.03)


def test_an_infeasible_start_is_projected_before_the_first_evaluation():
    model, x, spy = distance_model([0, 0], (3, 1))
    model.rows.add(x[0] + x[1] <= 2)
    solve(model)
    assert spy.calls[0] == pytest.approx((2, 0), abs=1e-8)


def test_a_contradiction_is_proven_without_an_evaluation():
    model, x, spy = distance_model([0, 0], (0, 0))
    model.low = pyo.Constraint(expr=x[0] + x[1] <= 1)
    model.high = pyo.Constraint(expr=10 * x[0] + 10 * x[1] >= 30)
    model.innocent = pyo.Constraint(expr=x[0] - x[1] <= 5)
    result = solve(model)
    assert result.termination_condition == "infeasible" and not spy.calls
    assert "Proven infeasible" in result.message and "innocent" not in result.message
    assert "'high' contradicts 'low'" in result.message


def test_a_contradiction_with_the_bounds_is_proven():
    model, x, _ = distance_model([0, 0], (0, 0), (0, 1))
    model.demand = pyo.Constraint(expr=x[0] + x[1] >= 3)
    assert "'demand' contradicts the bounds x[0] <= 1, x[1] <= 1" in solve(model).message


def test_a_contradiction_names_a_bound_that_a_constraint_set():
    model, x, _ = distance_model([0, 0, 0], (0, 0, 0), (0, 9))
    model.room = pyo.Constraint(expr=x[0] + x[1] <= 3)
    model.least = pyo.Constraint(expr=x[0] >= 4)
    message = solve(model).message
    assert "x[0] >= 4" in message and "x[2]" not in message


def test_redundant_rows_and_implied_equalities():
    model, x, spy = distance_model([2, 0, 1, 5], (0, 0, 0, 0))
    model.rows.add(x[0] + x[1] == 1)
    model.rows.add(2 * x[0] + 2 * x[1] == 2)
    model.rows.add(x[1] - x[2] <= 0)
    model.rows.add(x[2] - x[3] <= 0)
    model.rows.add(x[3] - x[1] <= 0)
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx([-0.25, 1.25, 1.25, 1.25], abs=1e-6)
    assert np.ptp(np.array(spy.calls)[:, 1:], axis=1).max() <= ROUNDING


def test_constraints_that_leave_a_single_point():
    model, x, _ = distance_model([1, 1], (1, 1), (0, None))
    model.rows.add(x[0] + x[1] <= 0)
    result = solve(model)
    assert (result.termination_condition, result.evaluations) == ("optimal", 1)
    assert point(model) == [0, 0]


def test_the_apex_of_a_narrow_pyramid_is_left():
    model, x, _ = distance_model([0.3, 0, 2], (0, 0, 0))
    for angle in np.linspace(0, 2 * np.pi, 8, endpoint=False):
        model.rows.add(float(np.cos(angle)) * x[0] + float(np.sin(angle)) * x[1] <= 0.05 * x[2])
    assert solve(model).termination_condition == "optimal"
    height = (2 + 0.3 * 0.05) / (1 + 0.05**2)
    assert point(model) == pytest.approx([0.05 * height, 0, height], abs=1e-5)


@pytest.mark.slow
@settings(max_examples=15, deadline=None)
@given(st.integers(0, 10**6))
def test_random_degenerate_polytopes_are_kept_and_solved(seed):
    from scipy.optimize import nnls

    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 6))
    matrix = rng.integers(-2, 3, (int(rng.integers(1, 9)), size)).astype(float)
    matrix = matrix[np.count_nonzero(matrix, axis=1) > 1]
    vertex, target = rng.integers(-2, 3, size), 3 * rng.standard_normal(size)
    model, x, spy = distance_model(target, (vertex + rng.integers(0, 2, size)).tolist())
    for row in matrix.tolist():
        model.rows.add(sum(a * v for a, v in zip(row, x, strict=True)) <= float(row @ vertex))
    assert solve(model).termination_condition == "optimal"
    assert ((np.array(spy.calls) - vertex) @ matrix.T).max(initial=0) <= 10 * ROUNDING
    outward = matrix.T @ nnls(matrix.T, target - vertex)[0] if len(matrix) else 0
    assert point(model) == pytest.approx(target - outward, abs=1e-4)
