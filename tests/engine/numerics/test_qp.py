import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx

from pyomo_fle.engine.numerics import matrices, qp
from tests.engine.support import generators

FREE = np.full(2, -np.inf), np.full(2, np.inf)
each_storage = pytest.mark.parametrize("dense", [True, False])


@each_storage
@settings(max_examples=15)
@given(generators)
def test_the_step_and_the_multipliers_meet_the_optimality_conditions(dense, rng):
    root, matrix, gradient = rng.normal(size=(4, 4)), rng.normal(size=(3, 4)), rng.normal(0, 3, 4)
    hessian = root @ root.T + 0.1 * np.eye(4)
    lower, upper = np.array([0, -np.inf, -0.2]), np.array([0, 0.1, 0.3])
    rows = qp.Rows(matrices.convert(matrix, dense), lower, upper)
    step, prices = qp.solve(
        matrices.convert(hessian, dense), gradient, rows, (-np.ones(4), np.ones(4))
    )
    bodies, slope = matrix @ step, gradient + hessian @ step + prices @ matrix
    assert np.clip(bodies, lower, upper) == approx(bodies, abs=1e-8)
    assert np.clip(bodies + prices, lower, upper) == approx(bodies, abs=1e-6)
    assert np.clip(step - slope, -1, 1) == approx(step, abs=1e-6)


def test_a_step_lands_exactly_on_a_bound():
    rows = qp.Rows(np.empty((0, 2)), np.empty(0), np.empty(0))
    step, _ = qp.solve(np.eye(2), np.array([-5.0, 5]), rows, (np.full(2, -0.7), np.full(2, 0.3)))
    assert step.tolist() == [0.3, -0.7]


@each_storage
@pytest.mark.parametrize(("penalty", "reached"), [(0.25, 0.25), (10.0, 1.0)])
def test_a_row_is_missed_only_if_that_is_cheaper(dense, penalty, reached):
    rows = qp.Rows(matrices.convert(np.eye(1, 2), dense), np.ones(1), np.array([np.inf]))
    identity = matrices.diagonal(np.ones(2), dense)
    step, prices = qp.solve(identity, np.zeros(2), rows, FREE, np.array([penalty]))
    assert (step, prices) == (approx([reached, 0], abs=1e-8), approx([-reached]))
