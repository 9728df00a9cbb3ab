"""One descent, on its own."""

from pytest import approx

from pyomo_fle.engine.local.descent import Effort, descend
from tests.engine.support import context_at


def test_a_warm_descent_surveys_a_variable_that_shrinks_by_decades():
    context = context_at(lambda x: (x[0] - 1e-3) ** 2 + (x[1] - 2) ** 2, [1.0, 1.0])
    result = descend(context, Effort(near_minimum=True))
    assert result.verdict is not None
    assert result.sample.x == approx([1e-3, 2], abs=1e-6)
