"""The one search for how far is far along an axis."""

import numpy as np
import pytest

from pyomo_fle.engine.steps.bracketing import MILD, Poll, mild_polls
from tests.engine.support import context_at


def searched(function, bounds=(None, None)):
    """From 0 with a step of 1, where a change of 0.01 is clear."""
    context = context_at(lambda x: function(x[0]), [0.0], bounds)
    start = context.iterate.centre

    def judge(index, record, length):
        change = (record.objective - start.objective) / 0.01
        return Poll(record, length, abs(change), change < -1)

    found = mild_polls(context, start.x, np.ones((1, 1)), {(0, 1): 1.0}, judge)
    return found.get((0, 1)), context


@pytest.mark.parametrize("size", [1e-18, 1e-5, 1, 1e9])
@pytest.mark.parametrize("shape", [np.abs, np.square, np.tanh])
def test_it_finds_a_mild_change_at_any_scale_in_a_few_polls(shape, size):
    poll, context = searched(lambda x: shape(x / size))
    assert 1 <= poll.change <= MILD
    assert context.archive.count <= 16


def test_it_follows_a_gain():
    poll, _ = searched(lambda x: (x / 1e4 - 1) ** 2)
    assert poll.gains and poll.record.objective < 0.3


@pytest.mark.parametrize("function", [lambda x: 0.0, lambda x: float(x > 0.3)])
def test_a_level_or_a_jump_has_no_length_and_the_bounds_hold(function):
    poll, context = searched(function, (0, 50))
    assert poll is None
    assert all(0 <= row.x["x[0]"] <= 50 for row in context.gateway.history)
