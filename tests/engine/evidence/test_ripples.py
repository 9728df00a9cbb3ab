import math

import numpy as np
import pytest

from pyomo_fle.engine.evidence.ripples import wobble
from tests.engine.support import context_at


def ripple_of(function):
    archive = context_at(lambda x: function(x[0]), [0]).archive
    return wobble(archive, np.array([-1.0]), np.array([2.0])).ripples[0]


@pytest.mark.parametrize(
    "function",
    [
        lambda t: 1e9 + t,
        lambda t: math.cosh(t - 0.3),
        lambda t: math.exp(12 * t),
        lambda t: 1 / (1.01 - t),
        lambda t: math.sin(2 * t),
    ],
    ids=["line", "smooth", "wall", "pole", "long wave"],
)
def test_smooth_functions_have_no_ripple(function):
    assert ripple_of(function) == 0


@pytest.mark.parametrize(("height", "frequency"), [(1e-2, 63), (1e-6, 413), (1.0, 37)])
def test_a_ripple_is_found_at_about_its_height(height, frequency):
    found = ripple_of(lambda t: t * t + height * math.sin(frequency * t))
    assert height / 10 < found < 3 * height
