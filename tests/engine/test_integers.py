"""The local search over integers, catalogues and choices."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle import black_box, minimize
from tests.engine.grey import noisy
from tests.models import Spy, point, solve


def mixed(function, *declared, outputs=1):
    """A model whose objective is the first output of one box. Each other must be at most 0.

    A Var is declared as (domain, bounds, start).
    """
    model, spy = pyo.ConcreteModel(), Spy(function)
    model.x = pyo.Var(range(len(declared)))
    for variable, (domain, bounds, start) in zip(model.x.values(), declared, strict=True):
        variable.domain, variable.bounds = domain, bounds
        variable.set_value(start, skip_validation=True)
    cost, *bodies = black_box(spy, outputs, name="box")(*model.x.values())
    model.cost, model.rows = pyo.Objective(expr=cost), pyo.ConstraintList()
    for body in bodies:
        model.rows.add(body <= 0)
    return model, spy


def whole(lower=None, upper=None, start=0):
    return pyo.Integers, (lower, upper), start


def real(lower=None, upper=None, start=0):
    return pyo.Reals, (lower, upper), start


BINARY = pyo.Binary, (0, 1), 0


def solved(model, **options):
    result = solve(model, **options)
    assert result.termination_condition == "optimal", result.message
    return result


def assert_repeats_are_probes(result):
    points = [tuple(entry.x.values()) for entry in result.history if entry.step != "probe"]
    assert len(set(points)) == len(points)


def valley(k, x):
    """With `x` held, no change of `k` gains anywhere on the floor."""
    return 100 * (x - k) ** 2 + (k - 7.2) ** 2


def test_the_continuous_variables_follow_a_neighbour_before_it_is_judged():
    model, spy = mixed(valley, whole(0, 20), real(-5, 25))
    result = solved(model)
    assert point(model) == [7, pytest.approx(7, abs=1e-5)]
    assert "even after the continuous variables follow" in result.message
    assert all(type(k) is int and 0 <= k <= 20 for k, _ in spy.calls)
    assert_repeats_are_probes(result)


def test_only_integers_with_one_repeat_to_test_for_noise():
    model, spy = mixed(
        lambda a, b: (a - 3.3) ** 2 + 5 * (a + b + 1) ** 2, whole(start=8.6), whole(-9, 9)
    )
    solved(model)
    assert point(model) == [3, -4] and spy.calls[0] == (9, 0)
    assert len(spy.calls) - len(set(spy.calls)) == 1


def test_catalogues_and_steps_take_only_their_values():
    sizes = [0.5, 0.75, 1.25, 4.0, 10.0]
    model, spy = mixed(
        lambda d, t, x: (d - 3) ** 2 + (t - 0.72) ** 2 + (x - d * t) ** 2,
        (pyo.Set(initialize=sizes), (None, None), 0.5),
        (pyo.RangeSet(0.25, 2.25, 0.5), (None, None), 2.25),
        real(),
    )
    model.rows.add(model.x[0] + model.x[1] >= 3)
    solved(model)
    assert point(model) == pytest.approx([4, 0.75, 3], abs=1e-5)
    assert all(d in sizes and t % 0.5 == 0.25 and d + t >= 3 for d, t, _ in spy.calls)


def test_a_choice_swaps_binaries_whose_big_m_rows_move_the_continuous_variables():
    def plant(a, b, c, x, y, z):
        return 3 * a + 2 * b + c + (x - 2 * a) ** 2 + (y - 5 * b) ** 2 + (z - 30 * c) ** 2

    model, spy = mixed(plant, *[BINARY] * 3, *[real(0)] * 3)
    x = model.x
    model.rows.add(x[0] + x[1] + x[2] == 1)
    model.rows.add(x[3] + x[4] + x[5] >= 1)
    for unit in range(3):
        model.rows.add(x[3 + unit] <= 1e7 * x[unit])
    solved(model)
    assert point(model) == pytest.approx([0, 0, 1, 0, 0, 30], abs=1e-4)
    for call in spy.calls:
        assert sum(call[:3]) == 1 and sum(call[3:]) >= 1 - 1e-9
        assert all(call[3 + unit] <= 1e-9 for unit in range(3) if not call[unit])


def test_an_assignment_moves_four_binaries_at_once():
    costs = np.abs(np.arange(4)[:, None] - np.array([2, 0, 3, 1])) ** 2.0
    model, spy = mixed(lambda *y: costs.ravel() @ y, *[BINARY] * 16)
    for i in range(4):
        model.rows.add(sum(model.x[4 * i + j] for j in range(4)) == 1)
        model.rows.add(sum(model.x[4 * j + i] for j in range(4)) == 1)
    assert "(6 tried)" in solved(model).message and pyo.value(model.cost) == 0
    tables = np.reshape(spy.calls, (-1, 4, 4))
    assert (tables.sum(axis=1) == 1).all() and (tables.sum(axis=2) == 1).all()


def test_thirty_binaries_end_where_no_flip_or_swap_gains():
    rng = np.random.default_rng(0)
    worth, weights, ties = rng.uniform(1, 9, 30), rng.integers(1, 9, 30), rng.normal(size=(30, 30))

    def loss(*y):
        return float(0.1 * (y @ ties @ y) - worth @ y)

    def keeps(y):
        return weights @ y <= 50 and sum(y[:10]) == 3

    model, spy = mixed(loss, *[BINARY] * 30)
    model.rows.add(sum(int(w) * y for w, y in zip(weights, model.x.values(), strict=True)) <= 50)
    model.rows.add(sum(model.x[i] for i in range(10)) == 3)
    solved(model)
    assert all(map(keeps, spy.calls))
    best = np.array(point(model))
    for flipped in itertools.combinations_with_replacement(range(30), 2):
        other = np.where(np.isin(range(30), flipped), 1 - best, best)
        if keeps(other) and (len(set(flipped)) == 1 or sum(other) == sum(best)):
            assert loss(*other) >= loss(*best)


def test_too_many_neighbours_are_counted_in_the_message(monkeypatch):
    monkeypatch.setattr("pyomo_fle.engine.search.neighbourhoods._MOST_NEIGHBOURS", 1)
    model, _ = mixed(lambda *y: np.arange(12) @ y, *[BINARY] * 12)
    model.rows.add(sum(model.x.values()) == 6)
    message = solved(model).message
    assert "36 adjacent values and swaps, too many to try. None of the 24 most" in message


@pytest.mark.parametrize("shape", [abs, np.square, lambda gap: math.log1p(abs(gap))])
def test_an_integer_up_to_a_million_takes_few_evaluations(shape):
    model, spy = mixed(lambda k: float(shape(k - 654_321)), whole(0, 10**6))
    solved(model)
    assert point(model) == [654_321] and len(spy.calls) < 300


def test_two_long_integers_follow_a_valley_that_runs_askew():
    model, _ = mixed(
        lambda k, j: 100 * (k - 2 * j) ** 2 + (j - 123_456) ** 2, *[whole(0, 10**6)] * 2
    )
    solved(model)
    assert point(model) == [246_912, 123_456]


def test_a_constraint_on_an_output_ties_the_integer_to_the_continuous_variable():
    def column(trays, reflux):
        return trays + 8 * reflux, 30 / (trays * reflux) - 1

    model, _ = mixed(column, whole(2, 60, 50), real(0.1, 20, 0.2), outputs=2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solved(model)
    assert pyo.value(model.cost) == pytest.approx(31, abs=1e-4)
    assert model.dual[model.rows[1]] == pytest.approx(point(model)[0] - 31, rel=1e-3)


@pytest.mark.parametrize("search", ["local", "global"])
def test_a_contradiction_among_integers_is_proven_before_any_evaluation(search):
    model, spy = mixed(lambda a, b, x: a + b + x, whole(0, 9), whole(0, 9), real(0, 1))
    model.harmless = pyo.Constraint(expr=model.x[0] + model.x[2] <= 8)
    model.total = pyo.Constraint(expr=model.x[0] + model.x[1] == 5)
    model.equal = pyo.Constraint(expr=model.x[0] == model.x[1])
    result = solve(model, search=search)
    assert result.termination_condition == "infeasible" and not spy.calls
    assert "'total', 'equal'" in result.message and "harmless" not in result.message


@pytest.mark.parametrize(
    ("other", "search"), [(whole(-3, 3), "global"), (whole(-3, 3), "local"), (real(-3, 3), "local")]
)
def test_an_output_that_no_integer_satisfies(other, search):
    model, _ = mixed(lambda k, x: (x, (k - 2.5) ** 2 + x**2 - 0.1), whole(0, 9), other, outputs=2)
    result = solve(model, search=search)
    assert result.termination_condition == "infeasible" and "not a proof" in result.message
    assert point(model)[0] in (2, 3)


def test_only_an_objective_without_a_floor_is_unbounded():
    model, _ = mixed(lambda k, x: (x - 1) ** 2 - k, whole(0), real())
    assert solve(model).termination_condition == "unbounded"
    model, _ = mixed(lambda k: 1 / k, whole(1, start=1))
    assert solve(model).termination_condition != "unbounded"


@pytest.mark.parametrize("other", [whole(-9, 9), real(-9, 9)])
def test_values_at_which_the_box_fails_are_passed_by(other):
    def fragile(k, x):
        return math.nan if k < 4 or k == 9 else (k - 2) ** 2 + (x - 1) ** 2

    model, _ = mixed(fragile, whole(0, 12), other)
    assert "no value at 1 of them" in solved(model).message
    assert point(model) == pytest.approx([4, 1], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 8, 9])
def test_a_neighbour_is_followed_along_a_failing_edge_before_it_is_judged(seed):
    def in_a_ball(k, x, y, z):
        if x * x + y * y + z * z > k:
            raise RuntimeError("runaway")
        return 0.4 * k - x - 2 * y - z, 0.8 - x * y - 0.1 * z

    model, _ = mixed(in_a_ball, whole(1, 30, 22), *[real(0, 9, 1)] * 3, outputs=2)
    solved(model, seed=seed, max_evaluations=30_000)
    assert point(model)[0] == 9


@pytest.mark.parametrize("search", ["local", "global"])
def test_a_box_that_never_works_or_stops_working_is_an_error(search):
    model, _ = mixed(lambda a, b: math.nan, whole(0, 5), whole(0, 5))
    assert "No point could be evaluated" in solve(model, search=search).message
    model, spy = mixed(
        lambda a, b: a + b if len(spy.calls) < 6 else math.nan, *[whole(0, 50, 9)] * 2
    )
    result = solve(model, search=search)
    assert result.termination_condition == "error" and "stopped working" in result.message


def bowl(k, x):
    return (k - 3) ** 2 + (x - 1) ** 2


@pytest.mark.parametrize("other", [whole(-9, 9), real(-9, 9)])
def test_under_random_noise_the_answer_is_an_estimate(other):
    errors = []
    for seed in range(3):
        model, _ = mixed(noisy(bowl, 0.2, seed), whole(-9, 9, -7), other)
        result = solved(model, seed=seed)
        assert point(model) == pytest.approx([3, 1], abs=0.4)
        errors.append(result.objective - bowl(*point(model)))
    assert abs(np.mean(errors)) < 0.12


def test_noise_in_a_box_that_only_integers_feed_is_found():
    model, _ = mixed(lambda k, x: (x - k) ** 2, whole(0, 9), real())
    model.cost.expr += black_box(noisy(lambda k: 0.5 * (k - 4) ** 2, 0.2), 1, name="dice")(
        model.x[0]
    )[0]
    assert "means of repeats" in solved(model).message
    assert point(model) == pytest.approx([4, 4], abs=0.3)


def test_a_noisy_limit_on_integers_is_judged_by_means():
    model, _ = mixed(noisy(lambda k: (-k, k - 6.5), 0.3), whole(0, 20), outputs=2)
    solved(model)
    assert point(model) == [6]


@pytest.mark.parametrize("search", ["local", "global"])
def test_a_resumed_run_pays_for_nothing_again(search, tmp_path):
    model, first = mixed(valley, whole(0, 20), real(-5, 25))
    solve(model, max_evaluations=25, journal=tmp_path / "run", search=search)
    model, second = mixed(valley, whole(0, 20), real(-5, 25))
    solved(model, max_evaluations=600, journal=tmp_path / "run", search=search)
    assert point(model)[0] == 7 and not set(first.calls) & set(second.calls)


def test_workers_reach_the_same_answer():
    model, _ = mixed(valley, whole(0, 20), real(-5, 25))
    with ThreadPoolExecutor(4) as executor:
        assert_repeats_are_probes(solved(model, executor=executor))
    assert point(model)[0] == 7


def test_minimize_takes_integrality():
    result = minimize(lambda x: valley(*x), [0.4, 0], integrality=[1, 0])
    assert result.success and result.x == pytest.approx([7, 7], abs=1e-5)


def test_a_model_with_no_black_box():
    model = pyo.ConcreteModel()
    model.k, model.x = pyo.Var(domain=pyo.Integers, initialize=0), pyo.Var(initialize=0)
    model.cost = pyo.Objective(expr=-valley(model.k, model.x), sense=pyo.maximize)
    solved(model)
    assert (model.k.value, model.x.value) == pytest.approx((7, 7), abs=1e-5)
