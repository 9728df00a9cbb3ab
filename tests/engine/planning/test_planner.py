"""The planning step as a function of the table, and its parts."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from scipy.spatial.distance import cdist, pdist

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.engine.planning import emulator, kriging
from pyomo_fle.engine.planning.failures import boundary
from pyomo_fle.engine.planning.planner import Planner
from tests.engine.grey import simulated
from tests.engine.support import TOLERANCE, generators, model_around, problem_of


def bowl(x):
    return float(np.sum((x - 0.3) ** 2))


def planner_of(model, seed=0):
    problem = problem_of(model)
    return Planner(problem, Ranking(problem, TOLERANCE), seed)


def table_of(points, function=bowl):
    values = [function(x) for x in np.array(points, float)]
    return [
        Sample(x, value, outputs=np.array([] if np.isnan(value) else [value]))
        for x, value in zip(np.array(points, float), values, strict=True)
    ]


def test_the_same_table_gives_the_same_points_whatever_was_asked_before():
    model, points = model_around(bowl, [0.9] * 3, (0, 1)), np.random.default_rng(0).random((12, 3))
    used = planner_of(model)
    used.propose(table_of(points[:8]), [], 2, 20)
    first, second = (p.propose(table_of(points), [], 3, 20) for p in (used, planner_of(model)))
    assert np.array_equal(first, second)


def test_a_batch_lies_apart_from_itself_and_from_running_points():
    planner = planner_of(model_around(bowl, [0.9] * 3, (0, 1)))
    table, running = table_of(np.random.default_rng(0).random((10, 3))), [np.full(3, 0.3)]
    points = planner.propose(table, running, 6, 40)
    assert len(points) == 6
    assert pdist([*points, *running]).min() > 0.01


@settings(max_examples=15)
@given(generators)
def test_any_table_gives_new_points_that_are_allowed(rng):
    model = model_around(bowl, [0.5, 1, 1], [(0, 1), (1e-3, 1e3), (0, None)])
    model.row = pyo.Constraint(expr=model.x[0] + model.x[2] <= 2)
    points = rng.uniform(-0.5, 2, (rng.integers(1, 40), 3))
    points[rng.random(len(points)) < 0.2] = points[0]
    scale, share = 10.0 ** rng.integers(-200, 200), rng.choice([0, 0.3, 1])
    function = rng.choice([bowl, np.sum, lambda x: 1.0, lambda x: np.exp(40 * x[0])])
    table = table_of(points, lambda x: np.nan if rng.random() < share else scale * function(x))
    with np.errstate(all="ignore"):
        new = np.array(planner_of(model).propose(table, [], 2, 30))
    assert new.shape == (2, 3)
    assert ((new >= [0, 1e-3, 0]) & (new <= [1, 1e3, 2])).all()
    assert (new[:, 0] + new[:, 2] <= 2 + 1e-9).all()
    assert cdist(new, points).min() > 0


def test_the_last_points_of_a_lattice_are_found_and_then_no_more():
    model = model_around(bowl, [0, 0], (0, 11))
    model.x.domain = pyo.Integers
    points = [*product(range(12), repeat=2)]
    missing = [points.pop(77), points.pop(30)]
    new = planner_of(model).propose(table_of(points), [], 5, 10)
    assert sorted(map(tuple, new)) == sorted(missing)


def test_a_long_table_is_abridged_without_losing_its_best_run():
    planner = planner_of(model_around(bowl, [0.9] * 3, (0, 1)))
    points = np.random.default_rng(0).random((20_000, 3))
    points[17] = 0.3
    runs = planner.read(table_of(points))
    assert len(runs) < 2000
    assert runs.rows[:, 0].min() == 0


def test_the_algebra_around_the_outputs_is_exact():
    model, (plane,), _ = simulated(lambda x, y: [x + 2 * y], 1, [0.5, 0.5], (0, 1))
    model.cost = pyo.Objective(expr=pyo.sin(9 * plane) + abs(model.x[0] - 0.4))
    planner, rng = planner_of(model), np.random.default_rng(0)

    def sample(x):
        output = x[0] + 2 * x[1]
        return Sample(x, np.sin(9 * output) + abs(x[0] - 0.4), outputs=np.array([output]))

    runs, others = planner.read([*map(sample, rng.random((10, 2)))]), rng.random((20, 2))
    predicted = emulator.fit(planner.structure, runs, np.arange(10)).predict(others)
    assert predicted.values[:, 0] == pytest.approx([sample(x).objective for x in others], abs=0.02)


def fitted(function, count, rng):
    """A process on random points of the cube, and its medians and deviations at others."""
    known, others = (np.pad(rng.random((size, 3)), ((0, 0), (0, 3))) for size in (count, 50))
    process = kriging.fit(known, function(known)[:, None], np.zeros(1, int))
    means, doubts = process.predict(others)
    return process, others, process.warps.backward(means)[:, 0], doubts


def test_an_output_that_spans_decades_is_predicted_to_a_share_of_itself():
    def rate(x):
        return np.exp(12 * x[:, 0] - 5 * x[:, 1] ** 2)

    _, others, medians, _ = fitted(rate, 25, np.random.default_rng(0))
    assert medians == pytest.approx(rate(others), rel=0.1)


def test_noise_is_smoothed_away():
    rng = np.random.default_rng(0)
    _, others, medians, _ = fitted(lambda x: x[:, 0] + 0.1 * rng.normal(size=len(x)), 80, rng)
    assert np.std(medians - others[:, 0]) < 0.06


def test_an_expected_run_removes_the_doubt_there_and_keeps_the_mean():
    process, others, _, doubts = fitted(
        lambda x: np.sin(6 * x[:, 0] * x[:, 1]), 15, np.random.default_rng(0)
    )
    place = others[[doubts.argmax()]]
    (before, doubt), (after, less) = process.predict(place), process.expecting(place).predict(place)
    assert after == pytest.approx(before)
    assert less < doubt / 5


def test_a_straight_edge_of_failures_is_continued():
    rng = np.random.default_rng(0)
    known, others = rng.random((40, 2)), rng.uniform(-0.5, 1.5, (200, 2))
    clear = others[np.abs(others.sum(axis=1) - 1) > 0.3]
    risk = boundary(known, known.sum(axis=1) > 1)
    assert ((risk(clear) > 0) == (clear.sum(axis=1) > 1)).all()
