import math

import numpy as np
from pytest import approx

from pyomo_fle.engine.steps.gradient.direction import Direction
from pyomo_fle.engine.steps.gradient.frame import Frame
from pyomo_fle.engine.steps.gradient.line_search import search_line
from tests.engine.support import context_at


def along(function, width=1, kinked=False):
    """Search from 0 with a step of 1 that should gain 1. Also gives the number of trials."""
    context = context_at(lambda x: function(x[0]), [0])
    context.kinks.settle(sharp=kinked)
    frame = Frame(context)
    frame.width = width
    direction = Direction(np.ones(1), 1.0, np.ones(1), np.zeros(1), np.zeros(1))
    return search_line(frame, direction, hasty=False), context.archive.count - 1


def test_a_newton_step_costs_one_evaluation():
    found, trials = along(lambda t: t * t / 2 - t)
    assert (found.best.point[0], trials) == (1, 1)


def test_a_long_step_is_cut_to_the_minimum_of_the_parabola():
    assert along(lambda t: 2.5 * t * t - t)[0].best.point[0] == approx(0.2)


def test_a_short_step_is_stretched_toward_it():
    found, trials = along(lambda t: t * t / 40 - t)
    assert found.best.value < -8
    assert trials <= 5


def test_among_kinks_the_next_gradient_is_taken_beyond_the_kink():
    found, _ = along(lambda t: max(-t, t - 20), kinked=True)
    assert found.best.point[0] < 10 < found.telling.point[0]


def test_a_straight_rise_ends_the_search_at_once():
    found, trials = along(lambda t: 5 * t)
    assert (found.best, trials) == (None, 2)
    assert found.telling.value > 0


def test_it_backs_away_from_failures_and_tells_where_they_began():
    found, _ = along(lambda t: -t if t < 0.3 else math.nan)
    assert 0 < found.best.point[0] < 0.3 <= found.failed.point[0]


def test_spare_workers_try_several_lengths_in_one_batch():
    found, trials = along(lambda t: t * t / 5 - t, width=4)
    assert found.best.value < -1.1
    assert trials == 4
