import numpy as np
import pytest
from pytest import approx

from pyomo_fle.engine.models.regression import Observations, common_shape, fit

GRADIENT, HESSIAN = np.array([1.0, -2, 0.5]), np.array([[2.0, 1, 0], [1, 5, -1], [0, -1, 3]])


def chords(points, *functions):
    """From the origin, where each function is 0."""
    lengths = np.linalg.norm(points, axis=1)[:, None]
    slopes = np.array([[function(x) for function in functions] for x in points]) / lengths
    return Observations(points / lengths, points / 2, slopes, *np.outer([1, 1e-8], lengths**0))


def quadratic(x):
    return GRADIENT @ x + x @ HESSIAN @ x / 2


def cloud(count):
    return np.random.default_rng(0).normal(0, 0.5, (count, 3))


@pytest.mark.parametrize("metric", [None, np.diag([1, 0.3, 0.1])], ids=["round", "shaped"])
def test_enough_points_give_each_quadratic_whatever_its_size(metric):
    data = chords(cloud(20), quadratic, lambda x: -1e9 * (x @ x), lambda x: 0.0)
    gradients, hessians = fit(data, metric)
    assert (gradients[0], hessians[0]) == (approx(GRADIENT, abs=1e-3), approx(HESSIAN, abs=1e-2))
    assert hessians[1] / 1e9 == approx(-2 * np.eye(3), abs=1e-2)
    assert not (gradients[2].any() or hessians[2].any())


def test_one_point_for_each_variable_gives_a_plane():
    gradients, hessians = fit(chords(cloud(3), GRADIENT.dot), None)
    assert (gradients[0], hessians[0]) == (approx(GRADIENT), approx(0 * HESSIAN))


def test_too_few_points_for_a_quadratic_are_still_matched():
    points = cloud(6)
    (gradient,), (hessian,) = fit(chords(points, quadratic), None)
    for x in points:
        assert gradient @ x + x @ hessian @ x / 2 == approx(quadratic(x), abs=0.05)


def test_no_slope_is_invented_across_the_plane_of_the_points():
    points = cloud(12) - cloud(12).mean(axis=1, keepdims=True)
    (gradient,), _ = fit(chords(points, quadratic), None)
    assert gradient == approx(GRADIENT - GRADIENT.mean(), abs=1e-3)


def test_the_common_shape_ignores_sizes_and_signs():
    shape = common_shape(np.array([HESSIAN, -1e6 * HESSIAN, 0 * HESSIAN]))
    assert shape == approx(HESSIAN / np.linalg.norm(HESSIAN, 2))
    assert common_shape(np.zeros((2, 3, 3))) is None
