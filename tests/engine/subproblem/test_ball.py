import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pyomo_fle.engine.models.process import Polynomial
from pyomo_fle.engine.space.edge import HalfSpaces
from pyomo_fle.engine.subproblem.ball import (
    minimise_in_ball,
    minimise_polynomial,
    minimise_quadratic,
)
from tests.engine.support import generators


def random_quadratic(rng, size):
    root = rng.standard_normal((size, size))
    return rng.standard_normal(size), root + root.T


@given(generators, st.integers(1, 5))
@settings(max_examples=40)
def test_no_point_of_the_ball_is_much_lower_than_the_step(rng, size):
    gradient, hessian = random_quadratic(rng, size)
    others = rng.standard_normal((200, size))
    others /= np.maximum(np.linalg.norm(others, axis=1, keepdims=True), 1)
    steps = np.vstack([minimise_in_ball(gradient, hessian), others])
    values = steps @ gradient + np.einsum("ij,jk,ik->i", steps, hessian, steps) / 2
    assert np.linalg.norm(steps[0]) <= 1 + 1e-12
    assert values[0] <= 0.95 * values.min()


def test_the_step_leaves_a_saddle():
    assert np.abs(minimise_in_ball(np.zeros(2), np.diag([1.0, -1.0]))) == approx([0, 1])


@given(generators, st.integers(1, 5))
@settings(max_examples=40)
def test_a_limited_step_is_feasible_and_does_not_climb(rng, size):
    gradient, root = random_quadratic(rng, size)
    normals = np.linalg.qr(rng.standard_normal((size, size)))[0]
    limits = HalfSpaces(normals, rng.choice([0.0, 0.1, 2.0], size))
    step = minimise_quadratic(gradient, root @ root, limits)
    assert (normals @ step <= limits.room + 1e-9).all()
    assert np.linalg.norm(step) <= 1 + 1e-9
    assert gradient @ step + step @ root @ root @ step / 2 <= 1e-12


def test_a_step_slides_along_the_limit_that_blocks_it():
    limit = HalfSpaces(np.array([[1.0, 0]]), np.array([0.6]))
    step = minimise_quadratic(np.array([-5.0, -1]), np.zeros((2, 2)), limit)
    assert step == approx([0.6, 0.8], abs=0.02)


def test_a_polynomial_is_minimised_beyond_its_quadratic_part():
    terms = np.zeros((7, 1))
    terms[[1, 4]] = [[-0.5], [1]]
    quartic = Polynomial(np.ones((1, 1)), terms, 0.0)
    unlimited = HalfSpaces(np.empty((0, 1)), np.empty(0))
    lowest = minimise_polynomial(quartic, quartic.expand(np.zeros(1)), 1.0, unlimited)
    assert lowest.point == approx([0.5], abs=0.05)
