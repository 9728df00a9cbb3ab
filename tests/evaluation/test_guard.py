"""No driver can bring a black box to a point outside the bounds, the domains or the linear rows."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from pyomo_fle.core.problem import Constraints, Discrete
from tests.evaluation.support import Counted, ask
from tests.models import Spy, model_of, point, solve
from tests.plain import problem_of

SIZES = (-2.0, 0.5, 4.7)


@settings(max_examples=50, deadline=None)
@given(st.lists(st.tuples(*[st.floats(-20, 20)] * 3), max_size=6), st.sampled_from([1e-9, 1, 1e9]))
def test_whatever_a_driver_asks_for_only_allowed_points_run(points, unit):
    box = Counted(np.sum)
    problem = replace(
        problem_of(box, [0, 0.5, 0], [-5, -2, -5], [5, 4.7, 5]),
        lattice=(Discrete(0), Discrete(1, catalogue=SIZES)),
        matrix=csr_array([[unit, unit, unit]]),
        linear=Constraints(("row",), np.array([-math.inf]), np.array([3.0 * unit])),
    )
    (values,), outcome = ask(problem, points)
    for whole, size, real in box.points:
        assert whole in range(-5, 6) and size in SIZES and abs(real) <= 5
        assert whole + size + real <= 3.01
    assert outcome.evaluations == len(box.points) <= np.isfinite(values).sum()
    assert outcome.best is None or tuple(outcome.best.x) in box.points


def test_integers_stay_whole_beside_a_row_in_farads():
    spy = Spy(lambda a, b: (a - 4) ** 2 + (b - 2) ** 2)
    model = model_of(spy, bounds=(0, 100))
    model.x.domain = pyo.Integers
    model.enough = pyo.Constraint(expr=2.2e-6 * model.x[0] + 4.7e-6 * model.x[1] >= 1e-4)
    solve(model)
    assert tuple(point(model)) in spy.calls
    assert all(type(a) is type(b) is int and 22 * a + 47 * b >= 1000 for a, b in spy.calls)
