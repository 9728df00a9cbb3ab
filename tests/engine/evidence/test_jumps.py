import numpy as np
import pytest
from pytest import approx

from tests.engine.support import context_at


def looked(function):
    """From 1, with points all around it, of which one lies just beyond 1.00005."""
    context = context_at(lambda x: function(x[0]), [1.0])
    context.archive.evaluate(np.array([[0.5], [1.5], [1.0001]]))
    before = context.archive.count
    context.jumps.look(context.iterate.centre)
    return context, context.archive.count - before


def test_a_jump_is_found_noted_and_felt_only_beside_it():
    context, _ = looked(lambda x: -x + 0.5 * (x > 1.00005))
    assert context.jumps.height(np.array([1.0])) == approx(0.5, rel=0.01)
    assert context.jumps.height(np.array([1.2])) == 0
    assert context.gateway.notes == ["The output 'plant' jumps by 0.5."]


@pytest.mark.parametrize(
    ("function", "cost"),
    [(lambda x: x * x, 0), (lambda x: abs(x - 1), 0), (lambda x: np.tanh(3e3 * (x - 1)), 1)],
    ids=["smooth", "kink", "steep"],
)
def test_continuous_values_have_none_and_cost_at_most_one_point(function, cost):
    context, spent = looked(function)
    assert (context.jumps.height(np.array([1.0])), spent) == (0, cost)
