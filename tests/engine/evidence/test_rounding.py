import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pyomo_fle.engine.evidence.rounding import rounding_errors
from tests.engine.support import generators


@given(generators, st.integers(4, 8), st.integers(-12, 12))
def test_printed_values_show_their_last_digit(rng, digits, exponent):
    step = 10.0 ** (exponent + 1 - digits)
    # Two adjacent values among them rule out a coarser digit.
    counts = 3 * 10 ** (digits - 1) + np.append([0, 1], rng.integers(2, 500, 4))
    printed = [[float(f"{count * step:.{digits}g}")] for count in counts]
    assert rounding_errors(np.array(printed)) == approx([step / 12**0.5], rel=1e-6)


@given(generators)
def test_single_precision_shows_and_double_does_not(rng):
    values = 1.5 + 1e-5 * rng.random(12)
    single, double = rounding_errors(np.c_[values.astype(np.float32), values])
    assert (single, double) == approx((2.0**-23 / 12**0.5, 0))


def test_two_values_show_nothing():
    assert not rounding_errors(np.array([[1.25], [1.5], [1.5]])).any()
