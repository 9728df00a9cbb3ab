import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fle.engine.evidence.tables import Regime
from tests.engine.support import context_at, context_of, model_around

START = [1.234, 2.345]


def measured(simulate, start=START, **given):
    context = context_at(simulate, start, **given)
    context.noise.measure(context.iterate.centre)
    return context


@pytest.mark.parametrize("start", [[0.0, 0.0], [1.0, 1.0], [3.0, -2.0]])
@pytest.mark.parametrize("shape", [np.abs, np.square, np.exp])
def test_exact_functions_have_no_noise_even_at_a_minimum(shape, start):
    context = measured(lambda x: shape(x - 1).sum(), start)
    assert not context.noise.present
    assert (context.gateway.noise, context.gateway.notes) == (None, [])


def test_finding_no_noise_costs_two_points():
    assert measured(lambda x: x @ x).archive.count == 1 + 2


@pytest.mark.parametrize(
    ("distort", "regime", "level"),
    [
        (lambda value, rng: value + rng.normal(0, 1e-3), Regime.RANDOM, 1e-3),
        (lambda value, rng: value + 1e-3 * math.sin(1e13 * value), Regime.ROUGH, 7e-4),
        (lambda value, rng: round(value, 3), Regime.ROUNDED, 3e-4),
        (lambda value, rng: float(np.float32(value)), Regime.ROUNDED, 1.4e-7),
    ],
    ids=["random", "rough", "rounded", "single precision"],
)
def test_each_output_gets_its_own_regime_and_level(distort, regime, level):
    rng = np.random.default_rng(0)
    noise = measured(lambda x: (np.exp(x).sum(), distort(x @ x, rng)), limits=1).noise
    assert noise.regimes.tolist() == [Regime.EXACT, regime]
    assert noise.of_outputs[0] == 0
    assert noise.of_rows[0] < 1e-9
    assert level / 30 < noise.of_outputs[1] < level * 10
    assert noise.random_rows.tolist() == [False, regime is Regime.RANDOM]


def test_a_constant_output_is_exact():
    assert not measured(lambda x: (x @ x, -1), limits=1).noise.present


def test_the_rim_of_a_plateau_is_no_rounding():
    assert not measured(lambda x: max(np.abs(x - START).max(), 1e-4)).noise.present


def test_tables_estimate_the_noise_without_bias():
    rng, levels = np.random.default_rng(0), []
    context = context_at(lambda x: x @ x + rng.normal(0, 0.01), START, max_evaluations=1000)
    for _ in range(60):
        (centre,) = context.archive.probe([context.iterate.centre.x], resample=True)
        levels.append(context.noise.tables.deviations(centre)[0])
    assert np.sqrt(np.mean(np.square(levels))) == approx(0.01, rel=0.2)


def test_the_objectives_noise_follows_the_algebra():
    rng = np.random.default_rng(0)
    model = model_around(lambda x: x @ x + rng.normal(0, 0.01), START)
    model.cost.expr = 1000 * model.cost.expr + pyo.exp(model.x[0])
    context = context_of(model)
    context.noise.measure(context.iterate.centre)
    assert context.gateway.noise == approx(1000 * context.noise.of_outputs[0], rel=1e-3)


@pytest.mark.parametrize("stated", [0, 0.5])
def test_stated_noise_is_believed_at_no_cost(stated):
    context = measured(lambda x: x @ x, noise=stated)
    assert (context.noise.of_rows[0], context.archive.count) == (stated, 1)


def test_noise_is_noted_once_and_can_be_forgotten():
    rng = np.random.default_rng(0)
    context = measured(lambda x: x @ x + rng.normal(0, 0.01))
    context.noise.measure(context.iterate.centre)
    (note,) = context.gateway.notes
    assert "plant" in note and "random noise" in note
    context.noise.forget(context.iterate.centre)
    assert (context.noise.present, context.gateway.noise) == (False, None)


def test_a_later_descent_goes_by_the_nearest_reading_at_no_cost():
    rng = np.random.default_rng(0)
    context = measured(lambda x: x @ x + (1.0 if x[0] > 50 else 1e-3) * rng.standard_normal())
    (far,) = context.archive.evaluate([np.array([100.0, 2.0])])
    context.noise.measure(far)
    levels = []
    for x in ([1.5, 2.0], [90.0, 2.0]):
        spent = context.gateway.spent
        later = context.anew(context.space.coordinates.anchored_at(np.array(x)))
        assert later.noise.random and context.gateway.spent == spent + 1
        levels.append(later.noise.of_rows[0])
    assert levels[0] < 0.01 < levels[1]


def test_an_output_that_has_repeated_exactly_is_not_repeated_again():
    model = model_around(lambda x: x @ x + 1e-3 * math.sin(1e12 * x[0]), START)
    context = context_of(model)
    for x in ([1.0, 2.0], [3.0, 1.0], [2.0, 2.0]):
        (centre,) = context.archive.evaluate([np.array(x)])
        context.noise.forget(centre)
        assert context.noise.measure(centre)
    assert len(model.seen) - len({x.tobytes() for x in model.seen}) == 1
