"""The runs that only the errors need. A driver that stops at once leaves them all to pay for."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle.core.options import Options
from pyomo_fle.core.outcome import Slopes, Status, Stop
from pyomo_fle.model.compiler import compile_model
from pyomo_fle.run import run
from tests.fitting.support import calibration, decay, errors, jacobian
from tests.models import Spy, solve

NEAR = {"a": 1.9, "k": 0.7, "c": 0.45}


def outcome_of(m, status=Status.CONVERGED, slopes=None, **options):
    def driver(problem, gateway):
        gateway.value(problem.start)
        raise Stop(status, "As it is.", slopes)

    return run(compile_model(m, 1e-6).problem, driver, replace(Options(), **options))


def test_at_most_2n_runs_change_neither_the_point_nor_the_verdict():
    spy = Spy(decay)
    outcome = outcome_of(calibration(spy, NEAR))
    assert outcome.evaluations == len(spy.calls) == 1 + 2 * 3
    assert min(row.objective for row in outcome.history) < outcome.best.objective
    assert outcome.best.x.tolist() == [*NEAR.values()]
    assert (outcome.status, outcome.message) == (Status.CONVERGED, "As it is.")
    assert outcome.fit.standard_errors == pytest.approx(errors(outcome.fit), rel=0.01)


@pytest.mark.parametrize("options", [{"max_evaluations": 4}, {"time_limit": 1e-9}])
def test_a_limit_ends_them_and_the_verdict_stands(options):
    outcome = outcome_of(calibration(start=NEAR), **options)
    assert outcome.evaluations <= 4
    assert outcome.status is Status.CONVERGED
    assert len(outcome.fit.inseparable) == 3


@pytest.mark.parametrize("status", [each for each in Status if each is not Status.CONVERGED])
def test_none_after_a_stop(status):
    assert outcome_of(calibration(start=NEAR), status).evaluations == 1


def test_none_under_the_papers_methods():
    assert outcome_of(calibration(start=NEAR), method="original").evaluations == 1


def test_none_where_the_driver_has_left_slopes():
    outcome = outcome_of(calibration(start=NEAR), slopes=Slopes([jacobian(**NEAR)]))
    assert outcome.evaluations == 1
    assert outcome.fit.standard_errors == pytest.approx(errors(outcome.fit))


def test_they_keep_bounds_and_linear_constraints():
    spy = Spy(decay)
    m = calibration(spy, NEAR)
    m.k.setlb(NEAR["k"])
    m.total = pyo.Constraint(expr=m.a + m.c <= NEAR["a"] + NEAR["c"])
    outcome = outcome_of(m)
    a, k, c = np.array(spy.calls).T
    assert k.min() >= NEAR["k"]
    assert (a + c).max() <= NEAR["a"] + NEAR["c"] + 1e-12
    assert outcome.fit.standard_errors == pytest.approx(errors(outcome.fit), rel=0.03)


def test_runs_that_fail_cost_only_the_errors():
    def fragile(*x):
        return decay(*x) if x == tuple(NEAR.values()) else decay(*x) * np.nan

    outcome = outcome_of(calibration(fragile, NEAR))
    assert outcome.status is Status.CONVERGED
    assert outcome.evaluations <= 1 + 2 * 3
    assert len(outcome.fit.inseparable) == 3


@pytest.mark.unmoved
@pytest.mark.parametrize("first_budget", [4, 100])
def test_a_journal_replays_them(tmp_path, first_budget):
    spy, journal = Spy(decay), str(tmp_path / "runs.jsonl")
    outcome_of(calibration(spy, NEAR), journal=journal, max_evaluations=first_budget)
    second = outcome_of(calibration(spy, NEAR), journal=journal)
    third = outcome_of(calibration(spy, NEAR), journal=journal)
    assert len(spy.calls) == len(set(spy.calls)) == second.evaluations <= 1 + 2 * 3
    assert third.replayed == third.evaluations == second.evaluations
    assert third.best.x.tolist() == [*NEAR.values()]
    assert third.fit.standard_errors == second.fit.standard_errors


@pytest.mark.unmoved
def test_a_noisy_solve_replays_whole(tmp_path):
    rng = np.random.default_rng(0)
    spy = Spy(lambda *x: rng.normal(decay(*x), 0.01))
    first, second = (solve(calibration(spy), journal=tmp_path / "runs.jsonl") for _ in range(2))
    assert second.replayed == second.evaluations == first.evaluations == len(spy.calls)
    assert second.termination_condition == first.termination_condition
    assert second.fit.values == first.fit.values
    assert second.fit.standard_errors == first.fit.standard_errors
