"""Which step leads, when the steps so far have gained at a steady, slow pace."""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle.engine.local.choice import Choice
from pyomo_fle.engine.local.effort import Effort
from pyomo_fle.engine.steps.gradient import GradientStep
from pyomo_fle.engine.steps.slopes import SlopesStep
from pyomo_fle.engine.steps.values import ValuesStep
from tests.engine.grey import simulated
from tests.engine.support import context_at, context_of


def residuals(x, y):
    return 10 * (y - x * x), 1 - x


def opaque():
    return context_at(lambda x: np.square(residuals(*x)).sum(), [-1.2, 1])


def steady(rounds):
    return SimpleNamespace(rounds=rounds, decay=1.0)


def led(context, kind, *, warm=False):
    context.space.directions(context.iterate.centre)
    choice = Choice(Effort(near_minimum=warm))
    assert isinstance(choice.start(context, 0.1), kind)
    return choice


def test_a_model_of_one_number_crawls_only_if_its_gains_stay_level_for_long():
    choice = led(context := opaque(), ValuesStep)
    assert choice.is_crawling(context, steady(100))
    assert not choice.is_crawling(context, steady(10))
    assert not choice.is_crawling(context, SimpleNamespace(rounds=100, decay=1e-3))


def test_slopes_that_only_finish_get_less_time():
    choice = led(context := opaque(), SlopesStep, warm=True)
    assert choice.stands(context)
    assert choice.is_crawling(context, steady(10))


def test_models_of_residuals_know_more_than_a_gradient_and_keep_the_lead():
    model, outputs, _ = simulated(residuals, 2, [-1.2, 1])
    model.cost = pyo.Objective(expr=sum(each**2 for each in outputs))
    choice = led(context := context_of(model), SlopesStep)
    assert not choice.is_crawling(context, steady(100))


@pytest.mark.parametrize("rounds", [10, 100, 1000])
def test_gradients_never_hand_exact_values_back_to_a_model(rounds):
    choice = led(context := opaque(), ValuesStep)
    context.archive.evaluate(context.iterate.centre.x + 0.1 * np.eye(2))
    choice.give_up_on_models()
    assert not choice.stands(context)
    assert isinstance(choice.start(context, 0.1), GradientStep)
    assert choice.stands(context)
    assert not choice.is_crawling(context, steady(rounds))
