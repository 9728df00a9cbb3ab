import math

import numpy as np
from pytest import approx

from pyomo_fle.engine.paper.differences import forward_gradient
from tests.plain import search_of


def test_differences_divide_by_the_step_really_taken():
    search = search_of(lambda x: 3 * x[0] - 2 * x[1], [0, 0], lower=[0, -1], upper=[1e-10, 0])
    assert forward_gradient(search, 1e-8) == approx([3, -2])


def test_a_failed_side_is_replaced_by_the_other():
    search = search_of(lambda x: 3 * x[0] if x[0] <= 0 and x[1] == 0 else math.nan, [0, 0])
    gradient = forward_gradient(search, 1e-8)
    assert gradient[0] == approx(3) and np.isnan(gradient[1])


def test_a_step_too_small_for_x_is_widened():
    assert forward_gradient(search_of(lambda x: x[0], [1e12]), 1e-8) == approx([1])
