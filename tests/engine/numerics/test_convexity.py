import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx

from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.convexity import convexify
from tests.engine.support import generators

pytestmark = pytest.mark.parametrize("dense", [True, False])


def convexified(hessian, dense, active=(), targets=()):
    active = np.reshape(active, (-1, len(hessian))).astype(float)
    stored = (matrices.convert(each, dense) for each in (hessian, active))
    convex, pull = convexify(*stored, np.array(targets, float))
    return matrices.convert(convex, dense=True), pull


@pytest.mark.parametrize("hessian", [np.zeros((2, 2)), np.ones((2, 2)), np.diag([1e-9, 1e9])])
def test_a_convex_hessian_is_untouched(hessian, dense):
    convex, pull = convexified(hessian, dense, [1, 0], [1])
    assert (convex.tolist(), pull.tolist()) == (hessian.tolist(), [0, 0])


@settings(max_examples=15)
@given(generators)
def test_any_hessian_becomes_convex(dense, rng):
    root = rng.standard_normal((5, 5))
    convex, _ = convexified(root + root.T, dense, rng.standard_normal(5), [0.3])
    assert np.linalg.eigvalsh(convex).min() >= -1e-9


def test_curvature_across_an_active_row_leaves_newtons_step_and_multiplier(dense):
    hessian, row, gradient = np.array([[2.0, 1], [1, -3]]), np.array([[0, 1.0]]), np.array([1, 2])

    def newton(hessian, gradient):
        return np.linalg.solve(np.block([[hessian, row.T], [row, 0]]), [*-gradient, 0.5])

    convex, pull = convexified(hessian, dense, row, [0.5])
    assert np.linalg.eigvalsh(convex).min() > 0
    assert newton(convex, gradient + pull) == approx(newton(hessian, gradient))
