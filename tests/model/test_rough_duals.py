"""Duals from slopes of a stated accuracy, and at points that input files round."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fle
from pyomo_fle.model.compiler import compile_model
from tests.external.support import Simulator
from tests.model.exact import sample_and_slopes
from tests.model.support import TOLERANCE, model_with


def with_errors(m, x, accuracy, seed, **stated):
    compiled = compile_model(m, TOLERANCE)
    sample, slopes = sample_and_slopes(compiled.problem, x)
    (site,) = slopes.sites
    errors = np.random.default_rng(seed).uniform(-1, 1, site.shape) * abs(site).max(axis=1)[:, None]
    rough = replace(slopes, sites=[site + accuracy * errors], accuracy=accuracy, **stated)
    return compiled.sensitivity(sample, rough)


def limited(function, count):
    """Least at (1, 1, 1), where every limit is active with the dual 1."""
    m = model_with("x y z")
    cost, *bodies = pyomo_fle.black_box(function, 1 + count)(m.x, m.y, m.z)
    m.cost = pyo.Objective(expr=cost)
    m.limit = pyo.Constraint(range(count), rule=lambda _, i: bodies[i] >= 0)
    return m


@pytest.mark.parametrize("seed", range(4))
def test_slopes_good_to_a_percent_give_duals_nearly_as_good(seed):
    m = limited(lambda x, y, z: (x * x + y * y + (z - 1) ** 2, 2 * x * y - 2), 1)
    found = with_errors(m, (1, 1, 1), 0.01, seed)
    assert found.doubt is None
    assert found.duals[m.limit[0]] == approx(1, rel=0.02)


def test_a_slope_that_the_last_digit_hides_leaves_a_slack_limit_its_dual_of_zero():
    m = limited(lambda x, y, z: (1 + 50 * (x - 1) ** 2 + (y - 1) ** 2 + (z - 1) ** 2, x + y), 1)
    assert with_errors(m, (1.0002, 1, 1), 1e-3, 0).duals[m.limit[0]] == 0
    assert "still has a slope" in with_errors(m, (1.02, 1, 1), 1e-3, 0).doubt


def test_a_limit_within_its_blur_carries_its_dual():
    m = limited(lambda x, y, z: (x * x + y * y + (z - 1) ** 2, 2 * x * y - 2), 1)
    found = with_errors(m, (1.005, 1.005, 1), 0.01, 0, blurs={"limit[0]": 0.03})
    assert found.duals[m.limit[0]] == approx(1, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_limits_too_nearly_parallel_for_the_slopes_get_no_dual(seed):
    def box(x, y, z):
        return 2 * x + 2 * y + z, x + y - 2 + (x - y) / 50, x + y - 2 - (x - y) / 50, z - 1

    m = limited(box, 3)
    assert with_errors(m, (1, 1, 1), 0, seed).duals[m.limit[0]] == approx(1)
    found = with_errors(m, (1, 1, 1), 0.01, seed)
    assert "too few digits" in found.doubt
    assert all(dual == approx(1, rel=0.05) for dual in found.duals.values() if dual)
    assert m.limit[2] in found.duals


def test_a_bound_that_a_field_cannot_reach_is_active_at_the_last_value_before_it(tmp_path):
    m = Simulator(tmp_path, template="{{ x:.4f }} {{ y }}").model()
    m.x.setlb(2.23452)
    compiled = compile_model(m, TOLERANCE)
    found = compiled.sensitivity(*sample_and_slopes(compiled.problem, (2.2346, 2.34567)))
    assert [active.name for active in found.active] == ["lower bound of x"]
    assert found.reduced_costs[m.x] == approx(2, rel=0.15)
