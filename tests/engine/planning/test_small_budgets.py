"""What a user gets for a few dozen runs, on every kind of model."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.engine.grey import DISC_SOLUTION, disc, disc_model, noisy, simulated
from tests.engine.support import model_around, solved

BOX = (-4, 4)


def bowl(x):
    return float(np.sum(np.cosh(x - 1)) - len(x) + (x[0] - x[1]) ** 2)


def two_basins(x):
    return -np.exp(-np.sum((x + 2) ** 2) / 2) - 2 * np.exp(-np.sum((x - 2) ** 2) / 4)


@pytest.mark.parametrize("bounds", [BOX, (None, None), (-1e20, 1e20), (-1e6, 1e6)], ids=str)
def test_a_small_budget_comes_close_with_any_bounds(bounds):
    model = model_around(bowl, [3, -1, 2], bounds)
    solver, x = solved(model, max_evaluations=36)
    assert solver.evaluations == len(model.seen) == 36
    assert bowl(x) < 1e-2 * bowl(np.array([3, -1, 2]))
    assert model.seen[0].tolist() == [3, -1, 2]


@pytest.mark.parametrize("equality", [False, True])
def test_the_loaded_point_keeps_a_binding_constraint(equality):
    model, _ = disc_model(equality=equality)
    _, x = solved(model, max_evaluations=28)
    assert x @ x <= 1 + 1e-6
    assert disc(*x)[0] == pytest.approx(disc(*DISC_SOLUTION)[0], abs=1e-2)


def test_a_range_of_magnitudes_and_six_printed_digits_do_no_harm():
    def printed(x):
        return float(f"{1 + np.log(x[0] / 3e-8) ** 2 + np.log(x[0] * x[1] / 3e-3) ** 2:.6g}")

    _, x = solved(model_around(printed, [1e-6, 1e3], [(1e-9, 1e-4), (10, 1e7)]), max_evaluations=20)
    assert x == pytest.approx([3e-8, 1e5], rel=0.1)


def test_a_fit_uses_its_residuals():
    times = np.linspace(0, 4, 20)

    def residuals(size, rate, offset):
        return size * np.exp(-rate * times) + offset - 2 * np.exp(-1.3 * times) - 0.5

    model, outputs, _ = simulated(residuals, len(times), [1, 3, 2], (0.1, 5))
    model.misfit = pyo.Objective(expr=sum(each**2 for each in outputs))
    _, x = solved(model, max_evaluations=24)
    assert x == pytest.approx([2, 1.3, 0.5], abs=0.05)


def test_every_run_keeps_the_linear_rows_and_the_discrete_values():
    model = model_around(lambda x: bowl(x / 2), [0, 0, 0, 0], (-8, 8))
    model.x[0].domain = model.x[1].domain = pyo.Integers
    model.total = pyo.Constraint(expr=sum(model.x.values()) == 6)
    model.order = pyo.Constraint(expr=model.x[0] + 2 * model.x[2] <= 4)
    _, x = solved(model, max_evaluations=35)
    seen = np.array(model.seen)
    assert (seen[:, :2] == seen[:, :2].round()).all()
    assert seen.sum(axis=1) == pytest.approx(6)
    assert (seen[:, 0] + 2 * seen[:, 2] <= 4 + 1e-6).all()
    assert bowl(x / 2) < bowl(np.array([2, 2, 1, 1]) / 2) + 0.05


@pytest.mark.parametrize("failure", [np.nan, 1e10], ids=["nan", "penalty"])
def test_runs_close_in_on_the_edge_of_a_failing_region(failure):
    def walled(x):
        return failure if x[0] + x[1] > 1 else bowl(x)

    _, x = solved(model_around(walled, [-3, -2], BOX), max_evaluations=29)
    assert walled(x) < bowl(np.array([0.5, 0.5])) + 0.15


def test_a_start_that_fails_is_left():
    model = model_around(lambda x: bowl(x) if x[0] > -2 else np.nan, [-3, 0], BOX)
    assert bowl(solved(model, max_evaluations=25)[1]) < 0.1


def test_under_noise_an_estimate_is_loaded():
    model = model_around(noisy(bowl, 0.1), [3, -1], (-1, 3))
    solver, x = solved(model, max_evaluations=29)
    assert bowl(x) < 0.15
    assert solver.objective == pytest.approx(bowl(x), abs=0.15)
    assert 0.03 < solver.noise < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_an_estimate_stays_true_among_values_of_many_magnitudes(seed):
    def steep(x):
        return 1 + np.sum((x - 1002) ** 4)

    rng = np.random.default_rng(seed)
    model = model_around(lambda x: steep(x) * (1 + 1e-5 * rng.standard_normal()), [1000.0] * 3)
    solver, x = solved(model, max_evaluations=13, seed=seed)
    assert solver.objective == pytest.approx(steep(x), rel=0.01)
    assert steep(x) <= 49


def test_a_small_budget_may_leave_the_basin_and_the_default_does_not():
    assert solved(model_around(two_basins, [-2.5, -2], BOX), max_evaluations=40)[1][0] > 0
    assert solved(model_around(two_basins, [-2.5, -2], BOX))[1][0] < 0


def test_the_message_says_whether_more_runs_would_pay():
    few, _ = solved(model_around(bowl, [3, -1, 2], BOX), max_evaluations=12)
    assert "was still gaining" in few.message
    enough, _ = solved(model_around(np.sum, [3, -1], BOX), max_evaluations=20)
    assert "no longer gaining" in enough.message
    assert str(enough.termination_condition) == "maxEvaluations"


def test_a_plan_that_stalls_leaves_the_verdict_to_the_final_check():
    solver, x = solved(model_around(bowl, [3, -1], BOX), max_evaluations=110)
    assert str(solver.termination_condition) == "optimal"
    assert x == pytest.approx([1, 1], abs=1e-4)


def test_a_larger_budget_goes_on_from_a_journal(tmp_path):
    def solve(budget):
        model = model_around(bowl, [3, -1, 2], BOX)
        _, x = solved(model, max_evaluations=budget, journal=tmp_path / "runs.jsonl")
        return len(model.seen), bowl(x)

    (paid, first), (more, second), again = solve(10), solve(26), solve(26)
    assert (paid, more) == (10, 16)
    assert second < first
    assert again == (0, second)


@pytest.mark.parametrize(("budget", "end"), [(30, "maxEvaluations"), (None, "optimal")])
def test_workers_that_never_wait_reach_the_minimum(budget, end):
    def uneven(x):
        time.sleep(0.002 * abs(x[0]))
        return bowl(x)

    with ThreadPoolExecutor(3) as pool:
        options = {"executor": pool, "asynchronous": True, "max_evaluations": budget}
        solver, x = solved(model_around(uneven, [3, -1], BOX), **options)
    assert str(solver.termination_condition) == end
    assert bowl(x) < 0.1
