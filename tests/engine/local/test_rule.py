"""The switch rule, and when it lets a descent end."""

import numpy as np
import pytest
from pytest import approx

from pyomo_fle.engine.driver import Obstacle, Report
from pyomo_fle.engine.local.diagnosis import Diagnosis
from pyomo_fle.engine.local.stopping import StoppingRule
from pyomo_fle.engine.models import regression
from pyomo_fle.engine.steps.gradient import GradientStep
from tests.engine.local.support import arrive
from tests.engine.support import context_at, model_around, solved


def disc(x):
    return (x[0] - 2) ** 2 + np.cosh(x[1] - 1), x @ x - 1


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, OverflowError, ZeroDivisionError])
def test_a_numerical_error_costs_a_step_and_not_the_run(monkeypatch, error):
    expected, fit, calls = solved(model_around(disc, [0, 0], limits=1))[1], regression.fit, []

    def fragile(*arguments):
        calls.append(None)
        if len(calls) in (2, 4):
            raise error
        return fit(*arguments)

    monkeypatch.setattr(regression, "fit", fragile)
    result, x = solved(model_around(disc, [0, 0], limits=1))
    assert (result.termination_condition, x) == ("optimal", approx(expected, abs=1e-4))


def test_errors_without_end_leave_the_best_point_loaded(monkeypatch):
    def broken(*arguments):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(regression, "fit", broken)
    monkeypatch.setattr(GradientStep, "take", broken)
    result, x = solved(model_around(disc, [0, 0], limits=1))
    assert (result.termination_condition, result.objective) == ("error", approx(disc(x)[0]))
    assert "no step from it could be computed" in result.message


def test_the_users_own_arithmetic_error_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        solved(
            model_around(disc, [0, 0], limits=1), callback=lambda best: 0 / (best.evaluations < 9)
        )


def test_a_looser_tolerance_ends_sooner():
    def cost(tolerance):
        shapes = [lambda d: np.sum(d**4), lambda d: np.abs(d).sum(), lambda d: (d @ d) ** 1.5]
        models = (model_around(lambda x, f=f: f(x - [1, 2, 3]), [0, 0, 0]) for f in shapes)
        ends = [solved(model, tolerance=tolerance)[0] for model in models]
        assert all(end.termination_condition == "optimal" for end in ends)
        return sum(end.evaluations for end in ends)

    assert cost(1e-2) < 0.8 * cost(1e-7)


def test_a_stretch_ends_once_its_gains_dry_up():
    context = context_at(lambda x: 1 + x @ x, [1.0])
    context.space.directions(context.iterate.centre)
    stopping = StoppingRule(context)
    ends = [stopping.is_met(Report(True), arrive(context, [0.7**k])) for k in range(1, 70)]
    assert not any(ends[:30]) and ends[-1]
    assert StoppingRule(context).is_met(Report(False, Obstacle.MINIMUM), context)


@pytest.mark.parametrize(("shape", "kinked"), [(np.abs, True), (np.square, False)])
def test_a_model_that_keeps_mispredicting_calls_for_a_look(shape, kinked):
    context = context_at(lambda x: shape(x[0] - 1.013), [1.0])
    context.noise.measure(context.iterate.centre)
    context.archive.evaluate(np.linspace(2, 3, 8)[:, None])
    diagnosis, surprised = Diagnosis(context), Report(False, surprise=1.0, radius=0.1)
    assert not diagnosis.finds_model_hopeless(Report(True, surprise=0.0))
    assert not context.kinks.found
    for _ in range(5):
        diagnosis.note(surprised)
    diagnosis.finds_model_hopeless(surprised)
    assert context.kinks.found is kinked
