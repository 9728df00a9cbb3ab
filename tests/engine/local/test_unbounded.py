import math

import numpy as np
import pytest

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine.local.unbounded import UnboundedTest
from tests.engine.local.support import arrive
from tests.engine.support import context_at


def run_away(function, limits=0):
    """Walk the second variable outward, a decade at a time, while that gains."""
    context = context_at(lambda x: function(x[1]), [0, 0], limits=limits)
    test = UnboundedTest(context)
    for _ in range(30):
        before = context.iterate.centre
        if not arrive(context, 10 * before.x + [0, 1]).iterate.centre.objective < before.objective:
            break
        test.hastens(context)
    return context.archive


@pytest.mark.parametrize(
    "function",
    [lambda t: -t, lambda t: -1e-12 * t**0.5, lambda t: -math.log1p(t), lambda t: -(t**9)],
    ids=["line", "faint root", "logarithm", "plunge"],
)
def test_values_that_fall_without_a_floor_are_unbounded(function):
    with pytest.raises(Stop, match=r"'x\[1\]' runs away") as stop:
        run_away(function)
    assert stop.value.status is Status.UNBOUNDED


@pytest.mark.parametrize(
    "function",
    [
        lambda t: (1 + t) ** -0.1,
        lambda t: 1 / math.log(2 + t),
        lambda t: (t / 1e12 - 1) ** 2,
        lambda t: max(-t, -1e15),
    ],
    ids=["power", "inverse logarithm", "distant minimum", "distant floor"],
)
def test_values_that_near_a_floor_are_not_however_far_they_lead(function):
    assert run_away(function).best.x[1] > 1e10


def test_infeasible_points_are_no_evidence():
    archive = run_away(lambda t: (-t, t - 50), limits=1)
    assert archive.records[-1].objective < -1e25
    assert archive.best.objective >= -50


def test_an_iterate_that_stays_near_costs_no_probe():
    context = context_at(sum, [0, 0])
    test = UnboundedTest(context)
    assert not test.hastens(arrive(context, np.full(2, -5)))
    assert context.archive.count == 2
