"""Models on which two of the engine's decisions meet, and a wrong verdict is easy."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fle import black_box, minimize
from tests.engine.support import model_around, solved
from tests.models import point, solve


def with_outputs(function, start, bounds=(None, None)):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)), bounds=bounds)
    box = black_box(lambda *x: function(np.array(x)), len(function(np.array(start, float))))
    model.rows = pyo.ConstraintList()
    return model, box(*model.x.values())


def fitted(curve, truth, start):
    def squares(parameters):
        with np.errstate(all="ignore"):
            return float(np.sum((curve(*parameters) - curve(*truth)) ** 2))

    return minimize(squares, start)


def test_a_fit_whose_scale_runs_away_ends_without_an_exception():
    flows = np.geomspace(1e-3, 1, 7)
    result = fitted(lambda a, b, c: b * np.log(flows / a) + c * flows, [3e-10, 0.1, 1], [1, 1, 1])
    assert result.fun < (1e-8 if result.success else 1)


def test_a_parameter_may_fall_by_decades_toward_where_the_box_fails():
    amperes, truth = np.geomspace(2e-3, 0.3, 10), [2e-22, 0.05, 1.5]
    result = fitted(
        lambda s, n, r: n * np.log1p(amperes / s) + r * amperes, truth, [1e-11, 0.04, 1]
    )
    assert result.x == approx(truth, rel=0.02, abs=0)


def test_equations_with_tiny_limits_are_solved_though_the_start_is_within_the_tolerance():
    def equilibria(x):
        protons, hydroxide, base = x
        return protons * base / (5e-3 - base), protons * hydroxide

    model, (acid, water) = with_outputs(equilibria, [1e-7, 1e-7, 1e-3], (1e-14, 1))
    model.rows.add(acid == 2e-10)
    model.rows.add(water == 1e-14)
    model.rows.add(model.x[0] + 2e-3 == model.x[1] + model.x[2])
    assert solve(model).termination_condition == "optimal"
    assert equilibria(point(model)) == approx((2e-10, 1e-14), rel=1e-3, abs=0)


def test_a_dead_end_is_left_before_a_system_is_called_infeasible():
    model, (miss,) = with_outputs(lambda x: [x[0] ** 3 - 3 * x[0] + 4], [1.5], (-4, 4))
    model.rows.add(miss == 0)
    assert (solve(model).termination_condition, point(model)) == ("optimal", approx([-2.195823]))


def test_a_variable_without_effect_is_named():
    result, _ = solved(model_around(lambda x: (x[0] - 1) ** 2 + math.exp(-abs(x[1]) - 99), [0, 3]))
    assert "Moving 'x[1]' has no effect" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_noise_that_changes_by_decades_does_not_hold_the_search_where_it_is_loud(seed):
    rng = np.random.default_rng(seed)
    model = model_around(
        lambda x: np.sum(1 / x + x + 0.04 / x**2 * rng.standard_normal(3)),
        [0.05, 0.1, 0.07],
        (0.04, 9),
    )
    model.spare = pyo.Var(initialize=1)
    model.cost.expr += model.spare**2
    x = solved(model)[1]
    assert np.sum(1 / x + x) < 6.2


@pytest.mark.parametrize("start", [[3.0, 0.5], [0.8, 2.5]])
def test_a_count_of_whole_parts_ends_by_itself_near_the_best_of_its_teeth(start):
    def exchanger(x):
        tubes = math.floor(60 * x[0] ** 2)
        return tubes * x[1] / 60 + 0.3 / x[0] + 0.1 * x[1] ** 2, 1.5 - tubes / 60 * math.sqrt(x[1])

    result, _ = solved(model_around(exchanger, start, (0.3, 4), limits=1))
    teeth = (np.arange(6, 960) + 1) / 60
    lengths = np.maximum((1.5 / (teeth - 1 / 60)) ** 2, 0.3)
    least = np.min((teeth - 1 / 60) * lengths + 0.3 / np.sqrt(teeth) + 0.1 * lengths**2)
    assert (result.termination_condition, result.objective) == ("optimal", approx(least, rel=0.02))


def test_a_limit_that_falls_off_a_cliff_excuses_no_large_gain():
    def loop(x):
        return 30 + np.sum((x - [2, 2]) ** 2), round(20 * x[0]) + 60 * (x @ [1, 2] > 3) - 50

    result, _ = solved(model_around(loop, [0.2, 0.1], (0, 3), limits=1))
    assert (result.termination_condition, result.objective) == ("optimal", approx(31.8, rel=3e-3))


@pytest.mark.parametrize("start", [1, 14])
def test_six_decimals_do_not_stop_the_descents_from_an_integers_neighbours(start):
    def printed(k, x, y):
        return round(0.04 * (k - 8) ** 2 + 2 * (x - 0.4 * k) ** 2 + (y + 0.25 * k) ** 2, 6)

    model = model_around(lambda v: printed(*v), [start, 1, 1])
    model.x[0].domain, model.x[0].bounds = pyo.Integers, (0, 20)
    assert (solve(model).termination_condition, model.x[0].value) == ("optimal", 8)


@pytest.mark.parametrize("seed", range(2))
def test_with_an_integer_noise_and_printed_limits_no_better_point_is_passed_over(seed):
    rng, told = np.random.default_rng(seed), []

    def cost(v):
        return (v[0] - 5) ** 2 / 3 + (v[1] - 2) ** 2 + (v[2] - 1) ** 2

    def limit(v):
        return round(v[1] + v[2] ** 2 / 3 + 0.1 * v[0] - 2.2004, 3)

    model = model_around(lambda v: (cost(v) + rng.normal(0, 0.01), limit(v)), [2, 0, 0], limits=1)
    model.x[0].domain, model.x[0].bounds = pyo.Integers, (0, 12)
    result, x = solved(
        model, max_evaluations=250, callback=lambda best: told.append(best.objective)
    )
    assert cost(x) < min(cost(v) for v in model.seen if limit(v) < -0.01) + 0.1
    assert max(told - np.minimum.accumulate(told)) < 0.1
    assert told[-1] == result.objective


@pytest.mark.parametrize("budget", [130, 210])
def test_the_first_minimum_of_a_search_over_integers_is_the_loaded_point(budget):
    def wavy(v):
        return (v[0] - 4) ** 2 / 4 + (v[1] - v[0]) ** 2 / 3 + np.cos(3 * v[1]) + np.sin(2 * v[0])

    options = {"search": "global", "max_evaluations": budget, "integrality": [1, 0]}
    result = minimize(wavy, [9, -2], bounds=[(0, 12), (-4, 9)], **options)
    assert (result.minima[0].fun, *result.minima[0].x) == (result.fun, *result.x)


def test_a_kink_on_a_vertex_gives_no_wrong_duals(caplog):
    model = model_around(lambda x: abs(x[0] - x[1]) + 3 * x.sum(), [2, 1])
    model.floor = pyo.Constraint([0, 1], rule=lambda model, index: model.x[index] >= 0)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve(model).termination_condition == "optimal"
    assert not model.dual and "kink" in caplog.text


@pytest.mark.parametrize("factor", [1e-7, 1e7])
def test_a_scaling_factor_that_is_decades_off_gives_no_wrong_optimal(factor):
    model = model_around(lambda x: 1 + (x[0] - 1) ** 2 + np.cosh(x[1] - 3), [0.5, 0.5], (-9, 9))
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.x[1]] = factor
    result, x = solved(model)
    assert (result.termination_condition, x) == ("optimal", approx([1, 3], abs=1e-2))


@pytest.mark.parametrize("seed", range(4))
def test_the_check_does_not_step_over_a_lopsided_kink_in_noise(seed):
    def dip(x):
        return max(5 * (1.3 - x[0]), x[0] - 1.3) + (x[0] - 1.3) ** 2

    rng = np.random.default_rng(seed)
    model = model_around(lambda x: 1e4 + dip(x) + 4e-5 * rng.standard_normal(), [-2.8], (-9, 9))
    result, x = solved(model, seed=seed)
    assert result.termination_condition == "optimal"
    assert dip(x) < 2e-3


@pytest.mark.parametrize("bounds", [(None, None), (-1, 1)])
@pytest.mark.parametrize("residue", [3.6e-16, -2e-19, 1e-12])
def test_a_start_that_is_the_rounding_of_zero_gives_no_size(residue, bounds):
    model = model_around(lambda x: 1 + np.sum((x - 0.4) ** 2), [0.2, -0.1, residue], bounds)
    assert solved(model)[1] == approx([0.4] * 3, abs=1e-3)


def test_workers_share_the_planned_points_on_a_staircase():
    def stairs(x):
        return np.sum(np.floor(10 * np.abs(x - 1)) + 0.1 * (x - 1.03) ** 2)

    model = model_around(stairs, [-2.0, 3.0, 0.5], (-5, 5))
    with ThreadPoolExecutor(3) as threads:
        _, x = solved(model, executor=threads, workers=3)
    assert stairs(x) < 0.05
