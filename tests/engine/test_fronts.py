"""The search for a front, alone and with each other feature."""

import math
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pyomo_fle.engine.planning.front_volume import undominated
from tests.fronts import bowls, trade_off, undominated_rows, values_of
from tests.last_digits import but_for_last_digits
from tests.models import Spy, solve


def assert_covers_the_bowls(values, within=0.1, gap=0.3):
    roots = np.sqrt(np.abs(values) / 2)
    assert np.median(roots.sum(axis=1)) < 1 + within / 5
    assert roots.min(axis=0).max() < within
    assert np.diff(roots[:, 0]).max() < gap


@given(st.integers(2, 3), st.integers(0, 12), st.integers(0, 2**32))
@settings(max_examples=60)
def test_a_gain_is_the_hypervolume_that_a_point_adds(count, size, seed):
    rng, reference = np.random.default_rng(seed), np.full(count, 0.95)
    front, trials = rng.integers(0, 6, (size, count)) / 5, rng.uniform(-0.2, 1.1, (10, count))
    front = np.vstack([front, reference])
    before = moocore.hypervolume(front, ref=reference)
    added = [moocore.hypervolume(np.vstack([front, one]), ref=reference) - before for one in trials]
    gains = undominated(front, reference).gains(trials)
    assert np.maximum(gains, 0) ** count == approx(added, abs=1e-12) and gains.all()


@given(st.integers(2, 3), st.integers(1, 3), st.booleans(), st.booleans(), st.integers(0, 2**32))
@settings(max_examples=12)
def test_the_front_is_the_undominated_feasible_rows_as_simulated(count, size, whole, fails, seed):
    rng = np.random.default_rng(seed)
    centres, units = rng.uniform(-2, 2, (count + 1, size)), 10.0 ** rng.integers(-6, 7, count)

    def simulate(*x):
        if fails and x[-1] > 1:
            raise RuntimeError("no convergence")
        distances = np.abs(x - centres).sum(axis=1) + np.sin(5 * np.sum(x)) / 4
        return [*(units * distances[:-1]), distances[-1]]

    model = trade_off(simulate, [0] * size, objectives=count, others=1)
    model.x[0].domain = pyo.Integers if whole else pyo.Reals
    model.limit = pyo.Constraint(expr=model.out[count] <= 1.5 * size)
    solver = solve(model, max_evaluations=16, seed=seed)
    assert values_of(solver.front).tolist() == undominated_rows(solver.history)
    for each in solver.front:
        *objectives, limited = simulate(*each.x.values())
        assert list(each.objectives.values()) == but_for_last_digits(objectives)
        assert limited <= 1.5 * size + 1e-6


@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e7)])
def test_it_reaches_both_ends_and_is_spread_in_any_units(units):
    model = trade_off(lambda x, y: np.multiply(units, bowls(x, y)))
    assert_covers_the_bowls(values_of(solve(model, max_evaluations=35).front) / units, 0.03, 0.2)


def test_it_covers_concave_and_disconnected_parts():
    model = trade_off(lambda x, y: (x, 1 - x * x + y, abs(x - 0.5)), (0.9, 0.5), (0, 1), others=1)
    model.gap = pyo.Constraint(expr=model.out[2] >= 0.1)
    first, second = values_of(solve(model, max_evaluations=40).front).T
    assert np.median(second - (1 - first**2)) < 1e-3
    assert np.histogram(first, np.linspace(0, 1, 6))[0][[0, 1, 3, 4]].all()


def test_objectives_with_a_common_minimum_give_one_point():
    model = trade_off(lambda x, y: (math.cosh(x - 1) + y * y, (x - 1) ** 2 + 10 * y * y))
    solver = solve(model, max_evaluations=60)
    assert [list(each.x.values()) for each in solver.front] == [approx([1, 0], abs=1e-2)]
    assert "do not conflict" in solver.message


def test_a_front_that_is_small_beside_the_bounds_is_not_merged():
    model = trade_off(lambda x: (x * x, (x - 2) ** 2), [700], (-1e3, 1e3))
    assert len(solve(model, max_evaluations=60).front) > 10


def test_algebra_is_exact_and_linear_rows_hold_at_every_run():
    spy = Spy(lambda x, y, z: [(x - 1) ** 2 + y * y + z * z])
    model = trade_off(spy, (0, 1, 0), objectives=1)
    model.mass = pyo.Objective(expr=model.x[0] ** 2)
    model.total = pyo.Constraint(expr=sum(model.x.values()) == 1)
    front = solve(model, max_evaluations=25).front
    assert np.sum(spy.calls, axis=1) == approx(1, abs=1e-6)
    assert [each.objectives["mass"] for each in front] == [each.x["x[0]"] ** 2 for each in front]
    assert front[0].objective < 1e-2 and front[-1].objectives["mass"] < 1e-3


def test_an_equality_through_the_black_box_is_followed():
    model = trade_off(lambda x, y: (x, y, x * x + math.sinh(y) ** 2), others=1)
    model.ring = pyo.Constraint(expr=model.out[2] == 1)
    values = values_of(solve(model, max_evaluations=90).front)
    assert len(values) >= 8 and (values.min(axis=0) < -0.7).all()


def test_a_small_lattice_ends_early_with_its_whole_front():
    model = trade_off(lambda x, y: bowls(x / 2, y / 2), (2, 0), (0, 2))
    model.x.domain = pyo.Integers
    solver = solve(model)
    assert solver.evaluations <= 10 and "no point that has not run" in solver.message
    assert values_of(solver.front)[:, 0].tolist() == [0, 0.25, 0.5, 1.25, 2]


def test_it_goes_up_to_a_region_that_fails():
    model = trade_off(lambda x, y: bowls(x, y) if x + y < 1.5 else (math.nan, 0))
    solver = solve(model, max_evaluations=40)
    assert solver.failures < 20 and solver.front[-1].objectives["f[1]"] < 0.25


def test_under_noise_the_front_holds_estimates():
    rng, noise = np.random.default_rng(0), 0.1
    solver = solve(trade_off(lambda x, y: rng.normal(bowls(x, y), noise)), max_evaluations=60)
    errors = values_of(solver.front) - [bowls(*each.x.values()) for each in solver.front]
    # The undominated draws are too low by about the noise.
    assert errors.mean() > -noise / 2 and errors.std() < 0.7 * noise
    assert noise / 2 < solver.noise < 2 * noise


def test_one_run_is_repeated_to_look_for_noise_unless_there_is_none():
    for options, repeats in ({}, 1), ({"noise": 0}, 0):
        spy = Spy(bowls)
        solve(trade_off(spy), max_evaluations=10, **options)
        assert len(spy.calls) - len(set(spy.calls)) == repeats


def test_workers_spread_out_along_it():
    with ThreadPoolExecutor(4) as pool:
        solver = solve(trade_off(), max_evaluations=36, executor=pool)
    assert solver.evaluations == 36
    assert_covers_the_bowls(values_of(solver.front))


def test_with_a_journal_a_larger_budget_goes_on(tmp_path):
    spy, journal = Spy(bowls), tmp_path / "runs.jsonl"
    solve(trade_off(spy), max_evaluations=12, journal=journal)
    first = set(spy.calls)
    solver = solve(trade_off(spy), max_evaluations=20, journal=journal)
    assert len(spy.calls) == 20 and not first & set(spy.calls[12:]) and solver.replayed == 12
    assert values_of(solver.front).tolist() == undominated_rows(solver.history)


def test_journals_of_one_objective_and_of_several_serve_each_other(tmp_path):
    spy, journal = Spy(bowls), tmp_path / "runs.jsonl"

    def solve_for(idle, budget):
        model = trade_off(spy)
        for index in idle:
            model.f[index].deactivate()
        return solve(model, max_evaluations=budget, journal=journal)

    first = solve_for([1], 15)
    front = solve_for([], 12).front
    assert front[0].objective <= first.objective
    paid = np.array([bowls(*call) for call in spy.calls])
    assert len(front) == len(moocore.filter_dominated(paid))
    assert solve_for([0], 2).objective <= front[-1].objectives["f[1]"]
