"""A descent without the final check, from which the global and the integer search are built."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_fle.core.options import Options
from pyomo_fle.engine.local.descent import Effort, Ending, Run, descend, prepare
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.evaluation.evaluator import Evaluator
from tests.plain import problem_of


def descend_quickly(context, to_beat=np.inf, **effort):
    return descend(context, Effort(check=False, to_beat=to_beat, **effort))


def two_wells(x):
    """The lower is at x[0] = -1.036, and the upper at 0.960."""
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + np.cosh(x[1] - x[0]) + x[2] ** 4


@pytest.fixture(autouse=True)
def quiet_arithmetic():
    with np.errstate(all="ignore"):
        yield


def second_descent(function, held=(False, False, False)):
    """A context beside the upper well, after a whole descent into the lower one."""
    problem, nothing = problem_of(function, [-2, 0, 1], -3, 3), np.zeros(3, bool)
    gateway = Evaluator(problem, Options(), lambda _: None)
    run = Run(problem, gateway, Options(), np.random.default_rng(0), [])
    first = prepare(run, Coordinates(problem, problem.start, nothing, nothing))
    descend(first)
    run, start = replace(run, samples=[]), np.array([1.3, 1.5, 0.5])
    return prepare(run, Coordinates(problem, start, np.array(held), nothing), first)


def test_it_settles_at_the_bottom_of_its_basin():
    arrival = descend_quickly(second_descent(two_wells))
    assert arrival.ending is Ending.SETTLED
    assert arrival.sample.x[:2] == pytest.approx([0.960, 0.960], abs=1e-3)


def test_it_gives_up_early_on_a_value_that_it_cannot_beat():
    patient, hasty = second_descent(two_wells), second_descent(two_wells)
    descend_quickly(patient)
    assert descend_quickly(hasty, hasty.gateway.best.objective).ending is Ending.HOPELESS
    assert hasty.archive.count < patient.archive.count


def test_it_can_be_called_off():
    context = second_descent(two_wells)
    assert descend_quickly(context, call_off=lambda _: True).ending is Ending.CALLED_OFF


@pytest.mark.parametrize("held", [(False, False, True), (True, True, True)])
def test_held_variables_stay(held):
    assert descend_quickly(second_descent(two_wells, held)).sample.x[2] == 0.5


def test_under_noise_it_measures_nothing_anew_and_leaves_the_best_point_in_place():
    rng = np.random.default_rng(0)
    context = second_descent(lambda x: two_wells(x) + 1e-3 * rng.standard_normal())
    assert context.noise.random
    assert context.archive.count == 1
    arrival = descend_quickly(context, radius=0.05)
    assert arrival.sample.x[0] > 0.5
    assert context.gateway.best.x[0] < -0.5
