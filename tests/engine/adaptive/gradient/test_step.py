import numpy as np
import pytest

from pyomo_fle.engine.adaptive.gradient import GradientStep
from tests.plain import search_of


def descend(function, start, lower=-np.inf, upper=np.inf):
    """Take steps until the step says that it is done. The budget would raise."""
    search = search_of(function, start, lower, upper)
    step = GradientStep(np.ones(len(start)), 1e-8)
    with np.errstate(all="ignore"):
        while step.take(search):
            pass
    return search, step


def bowl(x):
    return (x[0] - 1) ** 2 + 10 * (x[1] - 2) ** 2


def curved_kink(x):
    return abs(x[0] - 1) + 10 * abs(x[1] - x[0] ** 2)


def largest_miss(x):
    return np.abs(x - np.arange(1, len(x) + 1)).max()


@pytest.mark.parametrize(
    ("function", "start"), [(bowl, [0, 0]), (curved_kink, [-1, 1]), (largest_miss, [0] * 10)]
)
def test_it_ends_at_the_least_value(function, start):
    search, _ = descend(function, start)
    assert search.value < 1e-6
