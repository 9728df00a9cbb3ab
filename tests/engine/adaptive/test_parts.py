"""The model, its subproblem, and the looks that tell the regimes apart."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pyomo_fle.engine.adaptive.edge import separating_plane
from pyomo_fle.engine.adaptive.noise import Noise
from pyomo_fle.engine.adaptive.prior import Prior
from pyomo_fle.engine.adaptive.progress import Progress
from pyomo_fle.engine.adaptive.region import Region
from pyomo_fle.engine.adaptive.subproblem import Limits, minimise_in_ball, minimise_quadratic
from pyomo_fle.engine.adaptive.surrogate import Surrogate
from pyomo_fle.engine.adaptive.tables import rounding_of_values
from pyomo_fle.engine.adaptive.texture import has_kink, wobble
from pyomo_fle.engine.adaptive.units import variable_units
from tests.plain import problem_of, search_of

generators = st.integers(0, 10_000).map(np.random.default_rng)


def fitted(function, points, prior=None, noise=0.0):
    prior = prior or Prior()
    prior.rescale(1.0, 1.0, noise)
    return Surrogate(prior, points, np.array([function(x) for x in points]), 0.0)


def random_quadratic(rng, size):
    root = rng.standard_normal((size, size))
    return rng.standard_normal(size), root + root.T


def test_the_models_derivatives_match_its_values():
    rng = np.random.default_rng(0)
    model = fitted(lambda x: math.exp(x[0]) * math.cos(x[1] + x[2]), rng.normal(0, 0.5, (25, 3)))
    at, steps = np.array([0.1, -0.2, 0.3]), 1e-5 * np.eye(3)
    pairs = [(model.expand(at + step), model.expand(at - step)) for step in steps]
    here = model.expand(at)
    assert here.gradient == approx([(a.value - b.value) / 2e-5 for a, b in pairs], abs=1e-6)
    bends = np.array([(a.gradient - b.gradient) / 2e-5 for a, b in pairs])
    assert here.hessian == approx(bends, abs=1e-5)


def test_learning_finds_the_noise_and_smooths_it_away():
    rng, prior = np.random.default_rng(0), Prior()
    points = rng.normal(0, 0.7, (120, 2))
    errors = {x.tobytes(): 0.1 * rng.standard_normal() for x in points}
    for _ in range(20):
        model = fitted(lambda x: x @ x + errors[x.tobytes()], points, prior, noise=0.02)
        model.learn()
    assert prior.noise_level == approx(0.1, rel=0.2)
    assert np.std(model.estimates - (points**2).sum(axis=1)) < 0.04


def test_the_region_stretches_along_a_valley_and_keeps_its_volume():
    rng, prior, region = np.random.default_rng(0), Prior(), Region(np.ones(2), 1.0)
    for _ in range(30):
        points = rng.normal(0, 0.7, (12, 2))
        model = fitted(lambda s: math.cosh(np.subtract(*(region.axes @ s))), points, prior)
        region.reshape(model.learn())
    directions, lengths, _ = np.linalg.svd(region.axes)
    assert abs(directions[:, 0].sum()) == approx(math.sqrt(2), abs=0.01)
    assert lengths[0] > 10 * lengths[1]
    assert lengths.prod() == approx(1)
    assert region.axes @ region.inverse == approx(np.eye(2), abs=1e-9)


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
def test_a_limited_step_is_feasible_and_descends(rng, size):
    gradient, root = random_quadratic(rng, size)
    normals = np.linalg.qr(rng.standard_normal((size, size)))[0]
    limits = Limits(normals, rng.choice([0.0, 0.1, 2.0], size))
    step = minimise_quadratic(gradient, root @ root, limits)
    assert (normals @ step <= limits.room + 1e-9).all()
    assert np.linalg.norm(step) <= 1 + 1e-9
    assert gradient @ step + step @ root @ root @ step / 2 <= 1e-12


def test_a_plane_divides_failures_only_if_they_lie_to_one_side():
    working = np.array([[0.0, 0.0], [-1, 1], [1, -1], [-1, -1]])
    normal, room = separating_plane(working, np.array([[0.0, 1.0], [1.0, 0.0]]))
    assert (normal, room) == (approx([0.5**0.5] * 2), approx(0.5**1.5))
    assert separating_plane(working, np.array([[-0.5, -0.5]])) is None


@pytest.mark.parametrize(
    ("function", "kinked", "rippled"),
    [
        (lambda x: math.cosh(x[0] - 0.3), False, False),
        (lambda x: math.exp(12 * x[0]), False, False),
        (lambda x: abs(x[0] - 0.21) + x[0] ** 2, True, None),
        (lambda x: x[0] ** 2 + 0.01 * math.sin(70 * x[0]), False, True),
    ],
    ids=["smooth", "wall", "kink", "ripple"],
)
def test_kinks_and_ripples_are_told_from_smooth_functions(function, kinked, rippled):
    search = search_of(function, [0.0])
    assert has_kink(search, np.ones(1)) == kinked
    assert rippled in (None, wobble(search, np.ones(1)).is_ripple)


@pytest.mark.parametrize("start", [[0.0, 0.0], [1.0, 1.0], [3.0, -2.0]])
@pytest.mark.parametrize("shape", [np.abs, np.square])
def test_exact_functions_have_no_noise_even_at_a_minimum(shape, start):
    search, noise = search_of(lambda x: shape(x - 1).sum(), start), Noise(np.ones(2), None)
    noise.measure(search, search.value)
    assert not noise.present


def test_tables_estimate_the_noise_without_bias():
    rng, levels = np.random.default_rng(0), []
    search = search_of(lambda x: x @ x + 0.01 * rng.standard_normal(), [1.0, 2.0])
    for _ in range(100):
        noise = Noise(np.ones(2), None)
        noise.measure(search, search.gateway.value(search.x, resample=True))
        levels.append(noise.level)
    assert np.sqrt(np.mean(np.square(levels))) == approx(0.01, rel=0.15)


def test_repeats_count_as_rounding_only_on_a_grid():
    assert rounding_of_values(np.array([1.0, 1.0, 1.1, 1.4, 2.0])) == approx(0.1 / math.sqrt(12))
    assert rounding_of_values(np.array([1.0, 1.0, 1.1, 1.337, 2.0])) == 0


@pytest.mark.parametrize(
    ("start", "upper", "units"),
    [
        ([0.5, 0.0], np.inf, [1, 1]),
        ([20.0, 3.0], [np.inf, 4], [20, 4]),
        ([1e-3, 0.0, 1.0, 1e3], np.inf, [1e-3, 1, 1, 1e3]),
        ([2e-6, 1e-6], np.inf, [2e-6, 2e-6]),
    ],
)
def test_units_come_from_the_start_and_the_box(start, upper, units):
    assert variable_units(problem_of(sum, start, 0, upper)) == approx(units)


def test_progress_waits_for_a_full_window():
    progress = Progress(0, 10.0)
    for evaluations, value in [(2, 8.0), (4, 7.0), (6, 7.0), (8, 6.0)]:
        progress.record(evaluations, value)
    assert (progress.gain(4), progress.gain(9)) == (1.0, math.inf)
    assert (progress.trend(8), progress.recent_gain(16)) == (1.0, 8.0)
