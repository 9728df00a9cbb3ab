import math

import numpy as np
import pytest

from tests.engine.adaptive.gradient.problems import bowl, crescent, descend


@pytest.mark.parametrize(
    ("fails", "solution"),
    [
        (lambda x: x[0] > 1.5, [1, 2]),
        (lambda x: x[0] > 0.5, [0.5, 2]),
        (lambda x: x[0] > 0.5 or x[1] > 1, [0.5, 1]),
        (lambda x: x[0] + x[1] > 1.9, [0, 1.9]),
    ],
)
def test_it_finds_the_best_point_that_works(fails, solution):
    search, _ = descend(lambda x: math.nan if fails(x) else bowl(x), [-1, 0])
    assert search.value == pytest.approx(bowl(solution), abs=1e-5)


def test_it_follows_a_curved_edge():
    search, _ = descend(lambda x: math.nan if x @ x > 1 else -3 * x[0] - 4 * x[1], [0.5, -0.5])
    assert search.value == pytest.approx(-5, abs=1e-5)


@pytest.mark.parametrize("function", [bowl, crescent])
def test_scattered_failures_only_cost_evaluations(function):
    rng = np.random.default_rng(1)
    search, _ = descend(lambda x: math.nan if rng.random() < 0.2 else function(x), [-1.5, 2])
    assert search.value < 1e-5


def test_it_ends_where_nothing_else_works():
    search, _ = descend(lambda x: math.nan if x.any() else 1.0, [0, 0])
    assert not search.x.any()
