import numpy as np
import pytest
from scipy.sparse import csr_array

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine.numerics.qp import Rows
from pyomo_fle.engine.space.interior import relative_interior
from tests.engine.space.support import polytope_of


def test_the_interior_point_leaves_every_side_that_can_be_left():
    matrix = csr_array([[1.0, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1], [1, 0, 1]])
    lower, upper = np.array([0, 0, -np.inf, 0, -1]), np.array([np.inf, np.inf, 0, np.inf, 0.05])
    point, pinned = relative_interior(Rows(matrix, lower, upper))
    assert pinned.tolist() == [True, True, True, False, False]
    assert point[:2] == pytest.approx(0, abs=1e-8)
    assert 0 < point[2] < 0.05


def test_a_contradiction_names_the_guilty_rows_only():
    with pytest.raises(Stop) as stop:
        polytope_of([[1, 1], [1, -1], [-1, -1]], -np.inf, [1, 7, -2])
    assert stop.value.status is Status.PROVEN_INFEASIBLE
    assert [f"row{row}" in str(stop.value) for row in range(3)] == [True, False, True]


def test_a_row_can_contradict_the_bounds():
    with pytest.raises(Stop, match="'row0' contradicts the bounds"):
        polytope_of([[1, 1]], 3, np.inf, lower=0, upper=1)


def test_a_contradiction_within_the_tolerance_is_none():
    polytope = polytope_of([[1, 1], [-1, -1]], -np.inf, [1, -1 - 1e-8])
    assert polytope.project(np.zeros(2)).sum() == pytest.approx(1, abs=1e-6)
