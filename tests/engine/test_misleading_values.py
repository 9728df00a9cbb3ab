"""Penalty values and lucky draws must not decide a verdict."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from tests.engine.support import model_around, solved


@pytest.mark.parametrize("penalty", [1e8, 1e10, 1e30])
def test_the_cliff_of_a_penalty_value_is_followed(penalty):
    model = model_around(lambda x: penalty if x.sum() > 1 else np.sum((x - [1, 2]) ** 2), [-1.2, 1])
    assert solved(model)[0].objective == approx(2, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_lucky_draws_where_the_noise_is_loud_do_not_win(seed):
    rng = np.random.default_rng(seed)
    model = model_around(
        lambda x: np.sum(3 / x + x + 0.1 * rng.standard_normal(3) / x**2),
        [0.05, 0.1, 0.15],
        (0.05, 20),
    )
    model.idle = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 <= 1e6)
    _, x = solved(model)
    assert np.sum(3 / x + x) < 6 * math.sqrt(3) + 0.5


@pytest.mark.slow
def test_a_noisy_limit_out_of_reach_is_infeasible_by_its_true_amount():
    rng = np.random.default_rng(0)
    model = model_around(
        lambda x: ((x[1] - 1) ** 2, 2 + x[0] + 0.3 * rng.standard_normal()), [3, 3], (0, 5), 1
    )
    result, x = solved(model)
    assert result.termination_condition == "infeasible"
    assert result.violation == approx(2 + x[0], abs=0.5)


def test_the_message_gives_the_noise_of_a_binding_limit():
    rng = np.random.default_rng(0)
    model = model_around(
        lambda x: (x @ x, 2 - x.sum() + 0.01 * rng.standard_normal()), [3, 2], limits=1
    )
    quoted = solved(model)[0].message.partition("has a noise of about ")[2]
    assert float(quoted.partition(",")[0]) == approx(0.01, rel=0.5)


def test_a_failed_evaluation_has_no_violation():
    model = model_around(lambda x: (x[0], -x[0]) if x[0] > 0.5 else (math.nan, 0), [2], limits=1)
    failed = [row for row in solved(model)[0].history if row.failure]
    assert failed
    assert all(math.isnan(row.violation) for row in failed)


def test_a_global_search_cut_short_lists_its_best_point_first():
    for budget in range(120, 300, 45):
        rng = np.random.default_rng(budget)
        model = model_around(
            lambda x, rng=rng: np.sum(np.sin(3 * x) + 0.3 * x) + 0.01 * rng.standard_normal(),
            [3.5, 3.5],
            (-4, 4),
        )
        result, _ = solved(model, search="global", max_evaluations=budget)
        assert all(first.objective <= result.objective for first in result.minima[:1])


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_limit_that_binds_is_listed_as_active(seed):
    rng = np.random.default_rng(seed)

    def plant(x):
        return np.array([x @ x, 2 - x.sum(), x[0] - 5]) + 0.01 * rng.standard_normal(3)

    result, _ = solved(model_around(plant, [3, 2], limits=2))
    assert [(limit.name, limit.side) for limit in result.active] == [("limit[0]", "upper")]
