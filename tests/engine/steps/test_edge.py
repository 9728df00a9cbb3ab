import math

import numpy as np
import pytest
from pytest import approx

from pyomo_fle.engine.steps.edge import trace
from tests.engine.support import context_at

FAILED = np.array([0.6, 0.6, 0.0])


@pytest.mark.parametrize("normal", [(1, 0, 0), (0.6, 0.8, 0), (2 / 3, 2 / 3, -1 / 3)])
def test_a_wall_is_put_on_the_edge_at_its_tilt(normal):
    context = context_at(lambda x: math.nan if x @ normal > 0.5 else x @ x, np.zeros(3))
    on_edge = trace(context, context.iterate.centre, FAILED, 0.1)
    assert 0.499 < on_edge.x @ normal <= 0.5
    (wall,) = context.space.edge.touching(on_edge.x)
    assert wall == approx(normal, abs=0.05)


def test_a_stray_failure_gets_no_wall():
    context = context_at(lambda x: math.nan if (x == FAILED).all() else x @ x, np.zeros(3))
    assert trace(context, context.iterate.centre, FAILED, 0.1) is None
    assert (len(context.space.edge), context.gateway.notes) == (0, [])
