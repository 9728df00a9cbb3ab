"""The standard errors, against those from the exact Jacobian."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_fle
from tests.fitting.support import (
    MEASURED,
    START,
    TIMES,
    calibration,
    covariance,
    decay,
    errors,
    jacobian,
    plain,
)
from tests.models import model_of, needs_ipopt, solve


def printed(function, digits):
    return lambda *x: [float(f"{value:.{digits}g}") for value in function(*x)]


@pytest.fixture(scope="module")
def fit():
    return solve(calibration()).fit


def test_errors_covariance_and_correlation(fit):
    exact = covariance(*fit.values.values())
    assert fit.names == tuple(START)
    assert fit.standard_errors == pytest.approx(errors(fit), rel=1e-3)
    assert fit.covariance == pytest.approx(exact, rel=1e-3)
    deviations = np.sqrt(exact.diagonal())
    assert fit.correlation == pytest.approx(exact / np.outer(deviations, deviations), abs=1e-3)
    assert fit.residuals == pytest.approx(decay(**fit.values) - MEASURED)
    assert (fit.degrees_of_freedom, fit.limited, fit.inseparable) == (len(TIMES) - 3, {}, ())


def test_intervals_follow_students_t(fit):
    expected = stats.t.interval(0.9, 9, fit.values["k"], fit.standard_errors["k"])
    assert fit.intervals(0.9)["k"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit.intervals(95)


def test_it_prints_as_a_table_and_pickles(fit):
    table = str(pickle.loads(pickle.dumps(fit)))
    row = next(line for line in table.splitlines() if line.startswith("k "))
    assert float(row.split()[2]) == pytest.approx(fit.standard_errors["k"], rel=0.01)
    assert "linearisation" in table
    assert not {"rough", "converge"} & set(table.replace(":", " ").replace(",", " ").split())


def test_no_fit_without_more_squares_than_parameters():
    assert solve(model_of()).fit is None
    assert solve(calibration(objective=lambda rs: plain(rs[:3])), max_evaluations=9).fit is None


def test_units_do_not_matter(fit):
    start = {"a": 1e-6, "k": 1e5, "c": 300.1}
    other = solve(calibration(lambda a, k, c: decay(a * 1e6, k / 1e5, c - 300), start)).fit
    scaled = np.array([*other.standard_errors.values()]) * [1e6, 1e-5, 1]
    assert scaled == pytest.approx([*fit.standard_errors.values()], rel=0.01)


@pytest.mark.parametrize("boxed", [False, True])
def test_parameters_that_only_the_algebra_takes(fit, boxed):
    m = calibration()
    m.exp = pyo.ExternalFunction(lambda power: np.exp(power))
    exp, pairs = m.exp if boxed else pyo.exp, zip(TIMES.tolist(), MEASURED, strict=True)
    m.misfit.expr = plain(m.a * exp(-m.k * time) + m.c - y for time, y in pairs)
    assert solve(m).fit.standard_errors == pytest.approx(fit.standard_errors, rel=1e-3)


def test_residuals_as_variables_that_equalities_define(fit):
    m = calibration()
    m.r = pyo.Var(range(len(TIMES)), initialize=0)
    m.tie = pyo.Constraint(range(len(TIMES)), rule=lambda m, i: m.r[i] == m.out[i] - MEASURED[i])
    m.misfit.expr = plain(m.r.values())
    assert solve(m).fit.standard_errors == pytest.approx(fit.standard_errors, rel=1e-3)


def test_states_that_equalities_hold_implicitly(fit):
    m = calibration()
    m.y = pyo.Var(range(len(TIMES)), initialize=1, bounds=(0.01, None))
    m.tie = pyo.Constraint(range(len(TIMES)), rule=lambda m, i: m.y[i] ** 3 == m.out[i] ** 3)
    m.misfit.expr = plain(m.y[i] - y for i, y in enumerate(MEASURED))
    other = solve(m).fit
    found = {name: other.standard_errors[name] for name in START}
    assert found == pytest.approx(fit.standard_errors, rel=0.01)
    assert other.degrees_of_freedom == fit.degrees_of_freedom


def test_printed_outputs():
    fit = solve(calibration(printed(decay, 6))).fit
    assert fit.standard_errors == pytest.approx(errors(fit), rel=0.02)


def test_noise_makes_them_rough():
    rng = np.random.default_rng(0)
    fit = solve(calibration(lambda *x: rng.normal(decay(*x), 4e-3))).fit
    assert fit.standard_errors == pytest.approx(errors(fit), rel=0.3)
    assert "rough" in str(fit)


@pytest.mark.parametrize("digits", [17, 6])
@pytest.mark.parametrize(
    ("function", "lost"),
    [
        (lambda a, k, c, b: decay(a * b, k, c), ("a", "b")),
        (lambda a, k, c, b: decay(a, k, c + b), ("c", "b")),
        (lambda a, k, c, b: decay(a, k, c), ("b",)),
    ],
    ids=["product", "sum", "idle"],
)
def test_what_the_data_cannot_separate(fit, function, lost, digits):
    m = calibration(printed(function, digits), {**START, "b": 1.2})
    m.b.bounds = 0.1, 10
    found = solve(m).fit
    assert set(found.inseparable) == set(lost)
    assert all(found.intervals()[name] == (-np.inf, np.inf) for name in lost)
    assert all(repr(name) in str(found) for name in lost)
    assert found.standard_errors["k"] == pytest.approx(fit.standard_errors["k"], rel=0.02)
    assert not found.limited or m.b.value < 0.11 or m.b.value > 9.9


def test_a_parameter_on_a_bound_is_flagged():
    m = calibration()
    m.c.setub(0.4)
    fit = solve(m).fit
    assert fit.limited == {"c": "upper bound"}
    assert "at a limit: upper bound" in str(fit)
    assert fit.standard_errors == pytest.approx(errors(fit), rel=0.01)


def test_only_active_constraints_flag_their_parameters():
    m = calibration()
    m.total = pyo.Constraint(expr=m.a + m.c <= 2.3)
    m.idle = pyo.Constraint(expr=m.out[0] <= 9)
    assert solve(m).fit.limited == {"a": "total", "c": "total"}


def test_a_linear_equality_leaves_one_parameter_fewer():
    m = calibration()
    m.total = pyo.Constraint(expr=m.a + m.c == 2.5)
    fit = solve(m).fit
    moves = [[1, 0], [0, 1], [-1, 0]]
    assert fit.standard_errors == pytest.approx(errors(fit, moves=moves), rel=0.01)
    assert fit.limited == {"a": "total", "c": "total"}


def test_an_equality_on_an_output():
    m = calibration()
    m.first = pyo.Constraint(expr=m.out[0] == 2.2)
    fit = solve(m).fit
    moves = np.linalg.svd(jacobian(*(fit.values[name] for name in START))[:1])[2][1:].T
    assert fit.standard_errors == pytest.approx(errors(fit, moves=moves), rel=0.01)


def test_an_integer_is_taken_as_given():
    m = calibration()
    m.a.domain, m.a.bounds = pyo.Integers, (1, 3)
    fit = solve(m).fit
    exact = covariance(2, fit.values["k"], fit.values["c"], moves=[[0, 0], [1, 0], [0, 1]])
    assert [*fit.standard_errors.values()] == pytest.approx(np.sqrt(exact.diagonal()[1:]), rel=0.01)
    assert "discrete 'a'" in str(fit)


def test_too_few_runs_give_no_number():
    fit = solve(calibration(), max_evaluations=3).fit
    assert set(fit.standard_errors.values()) == {np.inf}
    assert "did not converge" in str(fit)
    assert "too few" in str(fit)


@pytest.mark.parametrize(
    "how", [{"method": "original"}, pytest.param({"solver": "fle.ipopt"}, marks=needs_ipopt)]
)
def test_other_drivers(how):
    fit = solve(calibration(), **how).fit
    assert fit.standard_errors == pytest.approx(errors(fit), rel=0.01)


def test_minimize_cannot_see_squares():
    assert pyomo_fle.minimize(lambda x: plain(x - 1), [0, 0], max_evaluations=5).fit is None
