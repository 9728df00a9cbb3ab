import numpy as np
import pytest

from pyomo_fle.engine.adaptive.gradient.direction import Direction
from pyomo_fle.engine.adaptive.gradient.frame import Frame
from pyomo_fle.engine.adaptive.gradient.line_search import search_line
from tests.engine.adaptive.gradient.problems import Spy
from tests.plain import search_of


def along(function, width=1):
    """Search from 0 with a step of 1 that should gain 1. Also gives the number of trials."""
    spy = Spy(lambda x: function(x[0]))
    frame = Frame(search_of(spy, [0]), np.ones(1))
    frame.width = width
    direction = Direction(np.ones(1), 1.0, np.ones(1), np.zeros(1))
    return search_line(frame, direction, hasty=False), len(spy.points) - 1


def test_a_newton_step_costs_one_evaluation():
    found, trials = along(lambda t: t * t / 2 - t)
    assert (found.best.point[0], trials) == (1, 1)


def test_a_long_step_is_cut_to_the_minimum_of_the_parabola():
    found, _ = along(lambda t: 2.5 * t * t - t)
    assert found.best.point[0] == pytest.approx(0.2)


def test_the_next_gradient_is_taken_beyond_the_kink():
    found, _ = along(lambda t: max(-t, t - 20))
    assert found.best.point[0] < 10 < found.telling.point[0]


def test_a_straight_rise_ends_the_search_at_once():
    found, trials = along(lambda t: 5 * t)
    assert (found.best, trials) == (None, 2)
    assert found.telling.value > 0


def test_spare_workers_try_several_lengths_in_one_batch():
    found, trials = along(lambda t: t * t / 5 - t, width=4)
    assert (found.best.point[0], trials) == (2.5, 4)
