import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle.engine.steps.survey import SurveyStep
from tests.engine.support import context_of, model_around

each_manner = pytest.mark.parametrize("greedy", [False, True])


def surveyed(model, greedy=False):
    context = context_of(model)
    SurveyStep(greedy=greedy).take(context)
    return context


def bowl_in(sizes):
    return model_around(lambda x: np.sum((x / sizes - 1) ** 2), np.zeros(len(sizes)))


@each_manner
def test_good_units_are_kept_for_about_one_poll_each(greedy):
    context = surveyed(bowl_in(np.ones(6)), greedy)
    assert context.space.units.tolist() == [1] * 6
    assert context.archive.count <= 6 + 4


@each_manner
@pytest.mark.parametrize("size", [1e-9, 1e-4, 1e5, 1e9])
def test_a_variable_that_starts_at_zero_gets_a_unit_near_its_size(size, greedy):
    sizes = np.array([1, size, 1, 1])
    units = surveyed(bowl_in(sizes), greedy).space.units
    assert np.abs(np.log10(units / sizes)).max() <= 2.5


@each_manner
def test_a_narrow_feature_far_from_zero_gets_a_unit_near_its_width(greedy):
    model = model_around(lambda x: -math.exp(-(((x[0] - 5007) / 4) ** 2)), [5005])
    assert 0.1 < surveyed(model, greedy).space.units[0] < 100


def test_a_variable_that_only_a_constraint_feels_is_measured_by_that():
    model = model_around(lambda x: ((x[0] - 1) ** 2, x[0] + x[1] / 1e7 - 1), [0, 0], limits=1)
    assert 1e4 < surveyed(model).space.units[1] < 1e9


def test_no_unit_is_wider_than_the_bounds():
    model = bowl_in(np.array([1, 1e4]))
    model.x[1].bounds = (0, 500)
    assert 1 < surveyed(model).space.units[1] <= 500


def test_a_scaling_factor_overrides_what_the_values_suggest():
    model = bowl_in(np.array([1, 1e-8, 1e-8, 1, 1]))
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.x[1]] = 1e4
    units = surveyed(model).space.units
    assert units[1] == pytest.approx(1e-4)
    assert units[2] < 1e-5


def test_a_start_on_a_spike_is_left():
    context = surveyed(model_around(lambda x: 1 + x @ x if x.any() else 1e30, [0, 0]))
    assert context.iterate.centre.objective < 2
