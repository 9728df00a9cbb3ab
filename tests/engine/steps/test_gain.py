"""The one rule for which gain counts."""

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pyomo_fle.engine.evidence.archive import Variation
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.steps.gain import Gain
from tests.engine.support import context_at

sizes = st.floats(1e-9, 1e9)


def gain(value, variation=1.0, deviation=0.0, tolerance=1e-6, jump=0.0, averaged=False):
    return Gain(tolerance, value, Variation(variation, variation, []), deviation, averaged, jump)


def test_the_size_is_the_value_between_a_floor_and_the_variation():
    assert gain(0.2).least == approx(2e-7)
    assert gain(1e5).least == approx(1e-6)
    assert gain(0.0).least == approx(1e-9)


def test_noise_hides_a_gain_from_polls_but_not_from_a_model_that_averages():
    noisy = gain(1.0, deviation=0.01, averaged=True)
    assert (noisy.least, noisy.worth_pursuing) == approx((LUCK * 0.01, 1e-6))
    assert gain(1.0, deviation=0.01).worth_pursuing == approx(LUCK * 0.01)


def test_a_jump_excuses_its_own_height_and_never_more_than_the_root_of_the_tolerance():
    assert gain(35.0, 50.0, jump=1e-5).least == approx(35e-5)
    assert gain(35.0, 50.0, jump=20.0).least == approx(35e-3)


@given(sizes, sizes, st.floats(0, 1), st.floats(0, 10), st.sampled_from([1e-9, 1e7]))
def test_the_levels_keep_their_order_in_any_unit(value, variation, deviation, jump, unit):
    plain = gain(value, variation, deviation, jump=jump)
    assert plain.negligible <= plain.worth_pursuing <= plain.least <= plain.of_a_move
    restated = gain(unit * value, unit * variation, unit * deviation, jump=jump)
    assert restated.least == approx(unit * plain.least)
    assert gain(value, variation, deviation, 1e-3, jump).least >= plain.least


def test_it_does_not_depend_on_the_way_to_the_point():
    def least_after(start):
        context = context_at(lambda x: 1 + x @ x, [1.0, 1.0])
        for x in (start, [0.1, 0], [0, 0.1], [-0.1, 0], [0, 0]):
            context.iterate.move(*context.archive.evaluate([x]))
        return context.gain.least

    assert least_after([1e6, 1e6]) == least_after([0.5, 0.5]) > 0
