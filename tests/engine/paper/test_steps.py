import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pyomo_fle.core.options import Expert
from pyomo_fle.engine.driver import Report
from pyomo_fle.engine.paper.bfgs import BfgsStep, InverseHessian
from pyomo_fle.engine.paper.poll import PollStep
from pyomo_fle.engine.paper.rules import FullLow
from tests.plain import search_of


def bfgs_step(size, least_trial=1e-5, **constants):
    return BfgsStep(size, Expert(**constants), 1e-8, lambda: least_trial)


def spent(search):
    return len(search.gateway.history)


@given(st.integers(0, 1000))
def test_the_update_is_the_papers_formula(seed):
    rng = np.random.default_rng(seed)
    hessian, identity = InverseHessian(4, 1e-10), np.eye(4)
    for _ in range(2):
        s = rng.standard_normal(4)
        y = s * rng.uniform(0.5, 2, 4)
        shear = identity - np.outer(s, y) / (y @ s)
        expected = shear @ hessian.matrix @ shear.T + np.outer(s, s) / (y @ s)
        hessian.update(s, y, rescale=False)
        assert hessian.matrix == approx(expected)


@pytest.mark.parametrize("change", [[-1, 0], [1e-11, 1], [0, 0]])
def test_the_update_is_skipped_without_curvature(change):
    hessian = InverseHessian(2, 1e-10)
    hessian.update(np.array([1.0, 0]), np.array(change, float), rescale=True)
    assert (hessian.matrix == np.eye(2)).all()


def test_the_line_search_halves_until_armijo_holds():
    search, step = search_of(lambda x: 5 * x[0] ** 2, [1]), bfgs_step(1)
    assert step.take(search).success
    assert step.backtracks == 3
    assert search.x == approx([1 - 10 / 8])


def test_h0_is_scaled_after_a_first_success():
    search, step = search_of(lambda x: 5 * x[0] ** 2, [1, 0]), bfgs_step(2)
    step.take(search)
    step.take(search)
    assert step.inverse_hessian.matrix == approx(np.eye(2) / 10, abs=1e-6)


def test_h0_stays_the_identity_after_a_first_failure():
    search, step = search_of(lambda x: 5 * x[0] ** 2, [1, 0]), bfgs_step(2, least_trial=0.9)
    assert not step.take(search).success
    search.move(np.array([0.5, 0]), 1.25)
    step.take(search)
    assert step.inverse_hessian.matrix == approx(np.diag([0.1, 1]), abs=1e-6)


def test_the_line_search_gives_up_below_the_forcing_function():
    search, rule = search_of(lambda x: abs(x[0]), [0]), FullLow(1, Expert(), 1e-8)
    assert not rule.full.take(search).success
    assert 2.0**-rule.full.backtracks < 1e-5 <= 2.0 ** (1 - rule.full.backtracks)
    assert spent(search) == 1 + 1 + rule.full.backtracks


def test_the_criticality_step_shrinks_the_difference_with_the_gradient():
    def offsets(**constants):
        search = search_of(lambda x: 1e-4 * x[0], [0])
        bfgs_step(1, least_trial=2, difference_step=0.01, **constants).take(search)
        return [row.x["x[0]"] for row in search.gateway.history[1:]]

    assert offsets() == [0.01]
    assert offsets(criticality=True) == approx([0.01, 0.5e-4])


def test_bfgs_moves_only_the_free_variables():
    search = search_of(lambda x: (x[0] + 1) ** 2 + (x[1] - 1) ** 2, [0, 0], lower=0)
    step = bfgs_step(2)
    step.inverse_hessian.matrix = np.linalg.inv([[2, 1.5], [1.5, 2]])
    assert step.take(search).success
    assert search.x == approx([0, 1], abs=1e-6)


def test_a_poll_doubles_on_success_and_halves_on_failure():
    search, step = search_of(lambda x: (x[0] - 1) ** 2, [0]), PollStep(Expert())
    assert step.take(search).success and (search.x[0], step.radius) == (1, 2)
    before = spent(search)
    assert not step.take(search).success and (search.x[0], step.radius) == (1, 1)
    assert spent(search) - before <= 2


def test_a_poll_needs_sufficient_decrease():
    step = PollStep(Expert())
    assert step.forcing() == 1e-5
    assert not step.take(search_of(lambda x: 0.9e-5 * x[0], [0])).success
    step.radius = 0.01
    assert step.forcing() == approx(1e-7)


def test_the_switch_rule_counts_failed_polls_against_backtracks():
    search, rule = search_of(lambda x: x[0], [0]), FullLow(1, Expert(), 1e-8)
    assert rule.first(search) is rule.full
    assert rule.after(rule.full, Report(True), search) is rule.full
    rule.full.backtracks = 2
    for _ in range(2):
        assert rule.after(rule.full, Report(False), search) is rule.low
        steps = [
            rule.after(rule.low, Report(success), search) for success in (False, True, True, False)
        ]
        assert steps == [rule.low, rule.low, rule.low, rule.full]
