import numpy as np
import pytest
from pytest import approx

from pyomo_fle.engine.steps.gradient.metric import DenseMetric, LimitedMetric

HESSIAN = np.diag([1.0, 2.0, 3.0, 4.0]) + 0.3


def dense():
    return DenseMetric(np.eye(4), np.ones(4), informed=False)


def limited():
    return LimitedMetric(np.ones(4))


each_kind = pytest.mark.parametrize("kind", [dense, limited])


def trained(kind):
    metric, steps = kind(), np.random.default_rng(0).normal(size=(6, 4))
    for step in steps:
        metric.update(step, HESSIAN @ step, damped=False)
    return metric, steps[-1]


@each_kind
def test_it_maps_the_last_change_of_gradient_to_its_step(kind):
    metric, step = trained(kind)
    assert metric.times(HESSIAN @ step) == approx(step)


@each_kind
def test_whitening_keeps_the_inner_products(kind):
    metric, _ = trained(kind)
    rows = metric.whiten(HESSIAN[:3])
    assert rows[0] @ rows[2] == approx(HESSIAN[0] @ metric.times(HESSIAN[2]))


@each_kind
@pytest.mark.parametrize("bend", [-1.0, 0.0, np.inf, np.nan])
def test_it_ignores_a_pair_that_does_not_curve_upward(kind, bend):
    metric, step = trained(kind)
    metric.update(np.ones(4), np.full(4, bend), damped=False)
    assert metric.times(HESSIAN @ step) == approx(step)


def test_damping_turns_negative_curvature_into_a_flatter_metric():
    metric, step = trained(dense)
    before = step @ metric.hessian() @ step
    metric.update(step, -step, damped=True)
    assert 0 < step @ metric.hessian() @ step < before


def test_the_dense_factor_and_its_inverse_stay_in_step():
    metric, step = trained(dense)
    assert metric.whiten(np.eye(4)) @ metric.stretch(np.eye(4)).T == approx(np.eye(4))
    condition = np.linalg.cond(metric.hessian())
    metric.round_off()
    assert np.linalg.cond(metric.hessian()) < condition
    assert metric.hessian() @ metric.times(step) == approx(step)


def test_the_limited_metric_can_hold_variables_still():
    free = np.array([True, False, True, True])
    step = trained(limited)[0].within(free).times(np.ones(4))
    assert (step != 0).tolist() == free.tolist()
