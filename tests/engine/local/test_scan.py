"""The scan, at points where units that are decades off have stalled a descent."""

import numpy as np
import pytest

from pyomo_fle.engine.driver import Obstacle
from pyomo_fle.engine.local.scan import ScanStep
from pyomo_fle.engine.models.local import LocalModel
from tests.engine.support import context_of, model_around


def scanned(simulate, start, bounds=(None, None), limits=0, noise=0.0):
    """With units of 1, and a model that knows nothing."""
    rng = np.random.default_rng(0)
    model = model_around(
        lambda x: simulate(x) + rng.normal(0, noise, 1 + limits), start, bounds, limits
    )
    context, slopes = context_of(model), np.zeros((1 + limits, len(start)))
    context.space.set_units(np.ones(len(start)), context.iterate.centre.x)
    context.noise.measure(context.iterate.centre)
    local = LocalModel(slopes, slopes, None, np.zeros(limits))
    step = ScanStep(context, local, max(4 * noise, 1e-9), thorough=True, wary=False)
    return step.take(context), context, np.array(model.seen)


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("size", [1e-12, 1e-6, 1e6, 1e10])
@pytest.mark.parametrize("dip", [lambda z: (z - 1) ** 2, lambda z: (np.sqrt(z) - 1) ** 2])
def test_a_gain_is_found_at_any_scale_and_sets_the_unit(dip, size, noise):
    report, context, _ = scanned(
        lambda x: 1 + dip(x[0] / size) + (x[1] - 1) ** 2, [0, 1], (0, None), noise=noise
    )
    assert report.success and report.obstacle is Obstacle.UNITS
    assert context.iterate.centre.objective < 1.99
    assert 1e-3 < context.space.units[0] / size < 1e3


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_minimum_with_fitting_units_is_left_alone(noise):
    report, context, _ = scanned(lambda x: 1 + np.sum((x - 1) ** 2), [1, 1, 1], noise=noise)
    assert not report.success and report.obstacle is Obstacle.NOTHING
    assert (context.iterate.centre.x == 1).all() and (context.space.units == 1).all()


def test_a_gain_beyond_a_limit_is_none():
    report, context, _ = scanned(lambda x: np.array([2 - x[0], x[0] - 1]), [1], limits=1)
    assert not report.success and context.iterate.centre.x[0] == 1


def test_a_variable_that_would_only_relax_a_limit_gets_its_unit():
    report, context, _ = scanned(
        lambda x: np.array([2 - x[0] + 1e-9 * x[1], x[0] - 1 - 1e-8 * x[1]]), [1, 0], (0, None), 1
    )
    assert report.obstacle is Obstacle.UNITS and context.space.units[1] > 1e4


def test_a_jump_is_neither_a_gain_nor_a_unit():
    report, context, _ = scanned(lambda x: 1 + (x[0] > 0) + (x[1] - 1) ** 2, [0, 1], (0, None))
    assert not report.success and (context.space.units == 1).all()


def test_an_idle_variable_stays_within_reason_of_its_size():
    *_, seen = scanned(lambda x: 1 + (x[0] - 1) ** 2, [1, 5])
    assert np.abs(seen[:, 1]).max() < 1e4
