import numpy as np
import pytest
from pytest import approx

from pyomo_fle.engine.space.units import guessed_units, narrowed_to_blend, widened_to_count
from tests.plain import problem_of


@pytest.mark.parametrize(
    ("start", "upper", "units"),
    [
        ([0.5, 0.0], np.inf, [1, 1]),
        ([20.0, 3.0], [np.inf, 4], [20, 4]),
        ([1e-3, 0.0, 1.0, 1e3], np.inf, [1e-3, 1, 1, 1e3]),
        ([2e-6, 1e-6], np.inf, [2e-6, 2e-6]),
    ],
)
def test_the_first_guess_comes_from_the_start_and_the_bounds(start, upper, units):
    assert guessed_units(problem_of(sum, start, 0, upper), np.empty(0, int)) == approx(units)


def test_a_doubtful_unit_widens_until_its_variable_counts_in_a_row():
    slopes, doubtful = np.array([[1, 1e-6, 1e-6]]), np.array([True, True, False])
    assert np.log10(widened_to_count(np.ones(3), slopes, doubtful)) == approx([0, 6, 0], abs=0.9)


def test_a_shrunk_variable_narrows_to_match_the_others_in_its_row():
    units, shrunk = np.array([1e9, 3.0, 1e9]), np.array([True, False, False])
    narrowed = narrowed_to_blend(units, np.array([[1.0, 2.0, 0.0]]), shrunk, np.ones(3))
    assert narrowed == approx([6, 3, 1e9])
