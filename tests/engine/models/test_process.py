import math

import numpy as np
from pytest import approx

from pyomo_fle.engine.models.prior import Prior
from pyomo_fle.engine.models.process import Process
from pyomo_fle.engine.models.shape import Shape
from tests.engine.support import differences

AT = np.array([0.1, -0.2, 0.3])


def fitted(points, values, prior=None, noise=0.0):
    prior = prior or Prior()
    prior.rescale(1.0, 1.0, noise)
    return Process(prior, points, np.reshape(values, (len(points), -1)), np.zeros(len(points)))


def two_outputs(x):
    return math.exp(x[0]) * math.cos(x[1] + x[2]), x @ x - x[0]


def process_of_two_outputs():
    points = np.random.default_rng(0).normal(0, 0.4, (40, 3))
    return fitted(points, [two_outputs(x) for x in points])


def test_it_predicts_each_output_between_the_points():
    process = process_of_two_outputs()
    assert process.values(AT) == approx(two_outputs(AT), abs=0.01)
    assert process.slopes(AT) == approx(differences(two_outputs, AT), abs=0.05)


def test_its_derivatives_match_its_values():
    process, factors = process_of_two_outputs(), np.array([2.0, -0.5])
    blend = process.blend(factors)
    assert process.slopes(AT) == approx(differences(process.values, AT, 1e-4), abs=1e-5)
    here = blend.expand(AT)
    assert here.value == approx(factors @ (process.values(AT) - process.values(0 * AT)))
    assert here.gradient == approx(factors @ process.slopes(AT))
    assert here.hessian == approx(differences(lambda x: blend.expand(x).gradient, AT), abs=1e-5)


def test_learning_finds_the_noise_and_smooths_it_away():
    rng, prior = np.random.default_rng(0), Prior()
    points = rng.normal(0, 0.7, (120, 2))
    truth = (points**2).sum(axis=1)
    values = truth + rng.normal(0, 0.1, 120)
    for _ in range(20):
        process = fitted(points, values, prior, noise=0.02)
        process.learn()
    assert prior.noise_level == approx(0.1, rel=0.2)
    assert np.std(process.estimates[:, 0] - truth) < 0.04
    assert 0.005 < process.error(np.zeros(2)) < 0.05


def test_the_shape_stretches_along_a_valley_and_keeps_its_volume():
    rng, prior, shape = np.random.default_rng(0), Prior(), Shape(np.ones(2))
    for _ in range(30):
        points = rng.normal(0, 0.7, (12, 2))
        shape.reshape(fitted(points, np.cosh(points @ shape.axes.T @ [1, -1]), prior).learn())
    directions, lengths, _ = np.linalg.svd(shape.axes)
    assert abs(directions[:, 0].sum()) == approx(math.sqrt(2), abs=0.01)
    assert lengths[0] > 10 * lengths[1]
    assert lengths.prod() == approx(1)
    assert shape.axes @ shape.inverse == approx(np.eye(2), abs=1e-9)
