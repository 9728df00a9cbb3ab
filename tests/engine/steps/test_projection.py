"""Solving for the variables that enter a fit linearly."""

import numpy as np
from pytest import approx
from scipy.optimize import curve_fit

from pyomo_fle import minimize
from pyomo_fle.engine.steps.gradient.frame import Frame
from pyomo_fle.engine.steps.gradient.projection import VariableProjection
from tests.engine.support import context_at

TIMES = np.linspace(0, 2, 9)


def lowered(function, start):
    frame = Frame(context_at(function, start))
    floor = VariableProjection(frame)
    return floor, floor.below(frame.centre).record


def test_an_amplitude_and_an_offset_are_solved_for():
    data = 3 * np.exp(-TIMES) + 0.5
    _, record = lowered(
        lambda p: np.sum((p[0] * np.exp(-p[1] * TIMES) + p[2] - data) ** 2), [1] * 3
    )
    assert record.x == approx([3, 1, 0.5], abs=1e-5)


def test_of_two_factors_only_one_is_solved_for():
    _, record = lowered(lambda p: (p[0] * p[1] - 6) ** 2, [1, 2])
    assert record.x == approx([3, 2], abs=1e-5)


def test_without_a_parabola_the_trial_stays():
    floor, record = lowered(lambda p: np.sum(np.cosh(p - 3)), [1, 2])
    assert not floor.is_known and list(record.x) == [1, 2]


def test_a_vapour_pressure_fit_is_followed_down_its_curved_valley():
    kelvins = np.linspace(330, 370, 12)

    def pressures(a, b, c):
        return a * np.exp(-b / (kelvins - c))

    data = pressures(1e10, 3800, 46)
    result = minimize(
        lambda p: np.sum((pressures(*p) / data - 1) ** 2), [3e8, 2000, 110], max_evaluations=600
    )
    assert result.fun < 1e-12


def test_a_wide_poll_on_the_floor_separates_two_merged_terms():
    data = np.exp(-TIMES) + np.exp(-3 * TIMES)

    def misfit(p):
        return np.sum((p[0] * np.exp(-p[1] * TIMES) + p[2] * np.exp(-p[3] * TIMES) - data) ** 2)

    (height, rate), _ = curve_fit(lambda t, a, k: a * np.exp(-k * t), TIMES, data)
    merged = [height / 2, rate, height / 2, rate]
    floor = VariableProjection(Frame(context_at(misfit, merged)))
    assert floor.lower_aside().value < misfit(merged)
    assert floor.lower_aside() is None
