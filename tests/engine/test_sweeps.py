"""Solving one model for many values of a Param, with one journal."""

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.engine.grey import noisy, simulated

VALUES = np.linspace(1, 3, 6)


def plant(*x):
    x = np.array(x)
    return np.sum(np.cosh(x - 1)) + np.sum(np.diff(x) ** 2), np.sum(np.exp(-x) * [1, 2, 3, 4])


def priced(function=plant):
    model, (cost, _), spy = simulated(function, 2, [0, 0, 0, 0])
    model.swept = pyo.Param(mutable=True, initialize=1)
    model.cost = pyo.Objective(expr=cost + model.swept * model.x[0])
    return model, spy


def limited(function=plant):
    model, (cost, waste), spy = simulated(function, 2, [0, 0, 0, 0])
    model.swept = pyo.Param(mutable=True, initialize=1)
    model.cost = pyo.Objective(expr=cost)
    model.clean = pyo.Constraint(expr=waste <= model.swept)
    return model, spy


def sweep(build, values, **options):
    """Each solve's objective, and the calls of the box in all."""
    (model, spy), objectives = build(), []
    for value in values:
        model.swept = value
        results = pyo.SolverFactory("fle").solve(model, options=options)
        pyo.assert_optimal_termination(results)
        objectives.append(results.solver.objective)
    return objectives, len(spy.calls)


@pytest.mark.parametrize(
    ("build", "values"),
    [(priced, VALUES), (limited, VALUES), (limited, VALUES[::-1])],
    ids=["price", "loosening", "tightening"],
)
def test_a_journal_gives_the_same_answers_for_less_and_a_second_time_for_nothing(
    tmp_path, build, values
):
    journal = tmp_path / "sweep.jsonl"
    plain, plain_calls = sweep(build, values)
    shared, shared_calls = sweep(build, values, journal=journal)
    assert shared == pytest.approx(plain, rel=1e-5)
    assert shared_calls < plain_calls
    assert sweep(build, values, journal=journal) == (shared, 0)


def test_later_solves_know_of_the_noise(tmp_path):
    exact, _ = sweep(priced, VALUES[:3])
    found, _ = sweep(lambda: priced(noisy(plant, 1e-3)), VALUES[:3], journal=tmp_path / "j.jsonl")
    assert found == pytest.approx(exact, abs=1e-2)


def test_a_price_that_moves_the_optimum_far_is_followed(tmp_path):
    values = [1, 300, -300]
    shared, _ = sweep(priced, values, journal=tmp_path / "sweep.jsonl")
    assert shared == pytest.approx([sweep(priced, [value])[0][0] for value in values], rel=1e-6)
