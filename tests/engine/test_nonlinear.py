"""Constraints on algebra and on the outputs of black boxes."""

import logging
import math
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.engine.grey import (
    DISC_SOLUTION,
    disc,
    disc_model,
    noisy,
    simulated,
    variables,
)
from tests.models import Spy, model_of, point, solve


def test_one_simulation_serves_the_objective_and_two_constraints():
    def plant(x, y):
        return {"cost": x * x + 2 * y * y, "yield": x * y, "temperature": math.exp(x) + y}

    model, out, spy = simulated(plant, ["cost", "yield", "temperature"], (3, 3), (0, 5))
    model.cost = pyo.Objective(expr=out.cost)
    model.enough = pyo.Constraint(expr=out["yield"] >= 1)
    model.safe = pyo.Constraint(expr=out.temperature <= math.e + 1)
    result = solve(model)
    assert result.termination_condition == "optimal" and result.violation <= 1e-6
    assert point(model) == pytest.approx([1, 1], abs=1e-5)
    assert len(spy.calls) == len(set(spy.calls)) == result.evaluations < 50


@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize("start", [(3, -2), (0, 0), (-50, 80)])
def test_black_box_constraints_from_any_start(equality, start):
    model, _ = disc_model(start=start, equality=equality)
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx(DISC_SOLUTION, abs=1e-5)


@pytest.mark.parametrize(("cost", "radius"), [(1e-12, 1), (1e12, 1), (1, 1e6), (1e9, 1e-4)])
def test_the_scales_of_objective_and_constraint_do_not_matter(cost, radius):
    model, _ = disc_model(lambda x, y: np.multiply(disc(x, y), (cost, radius)), limit=radius)
    result = solve(model)
    assert result.termination_condition == "optimal" and result.evaluations < 60
    assert point(model) == pytest.approx(DISC_SOLUTION, abs=1e-5)


def test_a_large_offset_of_the_objective_does_not_matter():
    model, _ = disc_model(lambda x, y: np.add(disc(x, y), (1e9, 0)))
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx(DISC_SOLUTION, abs=1e-3)


@pytest.mark.parametrize("stated", [False, True])
def test_variables_of_very_different_sizes(stated):
    start = (0, 0) if stated else (2e-6, 2e6)
    model, _ = disc_model(lambda x, y: disc(1e6 * x, 1e-6 * y), start)
    if stated:
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        model.scaling_factor.update([(model.x[0], 1e6), (model.x[1], 1e-6)])
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx(DISC_SOLUTION * (1e-6, 1e6), rel=1e-4)


def test_a_start_that_is_tiny_by_accident():
    model, _ = disc_model(start=(1e-12, 1e-9))
    assert solve(model).termination_condition == "optimal"
    assert point(model) == pytest.approx(DISC_SOLUTION, abs=1e-5)


def test_an_algebraic_constraint_is_met_by_the_first_step_near_it():
    model = model_of(lambda x, y: disc(x, y)[0], (0.7, -0.5))
    model.circle = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 == 1)
    result = solve(model)
    assert point(model) == pytest.approx(DISC_SOLUTION, abs=1e-5)
    moved = [row for row in result.history if row.step == "full" and row.x["x[1]"] > -0.49]
    assert max(row.violation for row in moved) < 1e-5


def test_a_saddle_that_symmetry_leads_to_is_left():
    model, (cost, size), _ = simulated(lambda x, y: (x * x - y * y, x * x + y * y), 2, (1, 0))
    model.cost = pyo.Objective(expr=cost)
    model.inside = pyo.Constraint(expr=size <= 4)
    assert solve(model).objective == pytest.approx(-4, abs=1e-5)


def test_local_infeasibility_names_the_worst_constraint():
    model, _ = disc_model(limit=-2)
    model.fine = pyo.Constraint(expr=model.x[0] ** 2 <= 100)
    result = solve(model)
    assert result.termination_condition == "infeasible"
    assert "'inside' is the worst" in result.message and "not a proof" in result.message
    assert result.violation == pytest.approx(2, abs=1e-4) and result.evaluations < 200


def test_nonlinear_constraints_that_contradict_each_other():
    model, _ = disc_model()
    model.far = pyo.Constraint(expr=(model.x[0] - 5) ** 2 + model.x[1] ** 2 <= 1)
    result = solve(model)
    assert result.termination_condition == "infeasible"
    assert "'inside'" in result.message or "'far'" in result.message


def test_with_no_free_variable_a_violation_is_a_proof():
    model, _ = disc_model()
    model.x.fix()
    result = solve(model)
    assert result.termination_condition == "infeasible" and "Proven" in result.message


def test_an_objective_that_is_unbounded_along_a_constraint():
    model = model_of(lambda x, y: -x - y, (0, 0))
    model.band = pyo.Constraint(expr=model.x[0] - model.x[1] <= 1)
    result = solve(model)
    assert result.termination_condition == "unbounded" and result.evaluations < 150


def test_an_early_stop_with_no_feasible_point_warns(caplog):
    model, spy = disc_model(start=(30, 30))
    with caplog.at_level(logging.WARNING):
        result = solve(model, max_evaluations=8)
    assert result.termination_condition == "maxEvaluations"
    assert result.violation == pytest.approx(min(disc(*call)[1] for call in spy.calls) - 1)
    assert "inside" in caplog.text


def test_an_early_stop_loads_slacks_that_are_feasible():
    model, outputs, _ = simulated(disc, 2, (30, 30))
    model.top = pyo.Var(initialize=0)
    model.below = pyo.Constraint([0, 1], rule=lambda _, index: outputs[index] <= model.top)
    model.cost = pyo.Objective(expr=model.top)
    result = solve(model, max_evaluations=9)
    assert result.termination_condition == "maxEvaluations" and result.violation <= 1e-6
    assert result.objective == model.top.value >= max(disc(*point(model))) - 1e-6


def test_scattered_failures_and_a_start_that_fails():
    def flaky(x, y):
        failed = (x, y) == (3, -2) or zlib.crc32(repr((x, y)).encode()) % 5 == 0
        return (math.nan, math.nan) if failed else disc(x, y)

    model, _ = disc_model(flaky)
    result = solve(model)
    assert result.termination_condition == "optimal" and result.failures > 2
    assert point(model) == pytest.approx(DISC_SOLUTION, abs=1e-5)


@pytest.mark.parametrize("slant", [0.0, 0.4])
def test_the_best_point_on_the_edge_of_a_failing_region(slant):
    def cliff(x, y, z):
        if x + slant * y > 0.5:
            raise RuntimeError("diverged")
        return (x - 1) ** 2 + (y - 1) ** 2 + (z - 3) ** 2, z * z

    model, (cost, size), _ = simulated(cliff, 2, (-1, -1, 0))
    model.cost = pyo.Objective(expr=cost)
    model.small = pyo.Constraint(expr=size <= 1)
    result = solve(model)
    assert result.termination_condition == "optimal"
    assert result.objective == pytest.approx(4 + (0.5 + slant) ** 2 / (1 + slant**2), abs=1e-4)


def test_a_curved_edge_with_slack_variables():
    def residuals(x, y, z):
        return (math.nan,) * 3 if x * x + y * y + z * z > 1 else (x - 2, 2 * y - 4, 2 * z - 4)

    model, outputs, _ = simulated(residuals, 3, (-0.5, 0.3, 0))
    model.slack = pyo.Var(range(3))
    model.above = pyo.Constraint(range(3), rule=lambda _, i: -outputs[i] <= model.slack[i])
    model.cost = pyo.Objective(expr=sum(model.slack.values()))
    result = solve(model)
    assert result.termination_condition == "optimal" and "'x[1]', 'x[2]'" in result.message
    assert result.objective == pytest.approx(7, abs=1e-4)


def test_a_model_that_has_no_value_anywhere():
    model, _ = disc_model(lambda x, y: (math.nan, 0))
    result = solve(model)
    assert result.termination_condition == "error" and "No point could" in result.message


def test_kinks_inside_a_box():
    def kinked(x, y, z):
        return abs(x - 1) + 10 * abs(y - x * x) + (z - 2) ** 2, z * z

    model, (cost, size), _ = simulated(kinked, 2, (-1, 1, 0))
    model.cost = pyo.Objective(expr=cost)
    model.small = pyo.Constraint(expr=size <= 1)
    assert solve(model).objective == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_start_on_a_kink_is_not_taken_for_a_solution(seed):
    model = model_of(lambda x, y: 10 * abs(x - y) + abs(x + y - 2))
    model.loose = pyo.Constraint(expr=model.x[0] + 2 * model.x[1] <= 4)
    assert solve(model, seed=seed).objective < 1e-5


@pytest.mark.parametrize("working_calls", [1, 6, 12, 15])
def test_a_simulator_that_stops_working_is_an_error(working_calls):
    model, spy = disc_model(lambda x, y: disc(x, y) if len(spy.calls) <= working_calls else 1 / 0)
    result = solve(model)
    assert result.termination_condition == "error" and result.evaluations < 50
    assert tuple(point(model)) in spy.calls[:working_calls]


@pytest.mark.slow
def test_a_loose_tolerance_saves_evaluations_and_a_seed_repeats():
    def run(**options):
        model, spy = disc_model(lambda x, y: ((x - 0.5) ** 4 + (x - y) ** 2, x * x + y * y))
        solve(model, **options)
        return spy.calls

    assert run(seed=1) == run(seed=1) != run(seed=2)
    assert len(run(tolerance=1e-4)) < len(run())


@pytest.mark.parametrize("deviation", [0, 1e-4])
def test_idle_workers_get_more_points(deviation):
    def run(workers):
        model, _ = disc_model(noisy(disc, deviation), start=(-50, 80))
        with ThreadPoolExecutor(1) as executor:
            result = solve(model, executor=executor, workers=workers)
        assert point(model) == pytest.approx(DISC_SOLUTION, abs=1e-5 + 50 * deviation)
        return result.evaluations / result.iterations

    assert run(8) > run(1)


def defined_model(function, bounds, start=2.0):
    model, (x,) = variables([start])
    model.y = pyo.Var(bounds=bounds)
    model.f = pyo.ExternalFunction(function)
    model.definition = pyo.Constraint(expr=model.y == model.f(x))
    return model


def test_a_defined_variable_is_not_searched_but_is_loaded():
    model = defined_model(lambda x: (x - 1) ** 2 + 3, (None, None))
    model.cost = pyo.Objective(expr=model.y)
    result = solve(model)
    assert result.termination_condition == "optimal" and result.history.names == ("x[0]",)
    assert (model.x[0].value, model.y.value) == pytest.approx((1, 3), abs=1e-5)


@pytest.mark.parametrize("start", [2.0, 0.2])
def test_a_box_never_sees_a_defined_variable_outside_its_bounds(start):
    model = defined_model(lambda x: x**3, (1, None), start)
    downstream = Spy(lambda y: math.sqrt(y))
    model.g = pyo.ExternalFunction(downstream)
    model.cost = pyo.Objective(expr=model.g(model.y) + model.x[0])
    result = solve(model)
    assert result.termination_condition == "optimal" and result.evaluations < 50
    assert model.y.value == pytest.approx(1, abs=1e-6)
    assert min(downstream.calls)[0] >= 1 - 1e-9


def test_a_defined_variable_that_cannot_reach_its_bounds():
    model = defined_model(lambda x: x * x + 2, (None, 1))
    model.g = pyo.ExternalFunction(lambda y: y)
    model.cost = pyo.Objective(expr=model.g(model.y))
    result = solve(model)
    assert result.termination_condition == "infeasible" and "of y'" in result.message
