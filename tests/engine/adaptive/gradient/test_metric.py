import numpy as np
import pytest

from pyomo_fle.engine.adaptive.gradient.metric import DenseMetric, LimitedMetric, new_metric

HESSIAN = np.diag([1.0, 2.0, 3.0, 4.0]) + 0.3


def trained(kind):
    metric, steps = kind(4, 1.0), np.random.default_rng(0).normal(size=(6, 4))
    for step in steps:
        metric.update(step, HESSIAN @ step)
    return metric, steps[-1]


@pytest.mark.parametrize("kind", [DenseMetric, LimitedMetric])
def test_it_maps_the_last_change_of_gradient_to_its_step(kind):
    metric, step = trained(kind)
    assert metric.times(HESSIAN @ step) == pytest.approx(step)


@pytest.mark.parametrize("kind", [DenseMetric, LimitedMetric])
def test_whitening_keeps_the_inner_products(kind):
    metric, _ = trained(kind)
    rows = metric.whiten(HESSIAN[:3])
    assert rows[0] @ rows[2] == pytest.approx(HESSIAN[0] @ metric.times(HESSIAN[2]))


@pytest.mark.parametrize("kind", [DenseMetric, LimitedMetric])
@pytest.mark.parametrize("bend", [-1.0, 0.0, np.inf, np.nan])
def test_it_ignores_a_pair_that_does_not_curve_upward(kind, bend):
    metric, step = trained(kind)
    metric.update(np.ones(4), np.full(4, bend))
    assert metric.times(HESSIAN @ step) == pytest.approx(step)


def test_the_dense_factor_and_its_inverse_stay_in_step():
    metric, _ = trained(DenseMetric)
    assert metric.whiten(np.eye(4)) @ metric.stretch(np.eye(4)).T == pytest.approx(np.eye(4))


def test_many_variables_get_limited_memory():
    assert isinstance(new_metric(1000, 1.0), LimitedMetric)
