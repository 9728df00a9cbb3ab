"""Option files, scaling factors, and what Ipopt cannot take."""

import pyomo.environ as pyo
import pytest
from pytest import approx

from tests.models import Spy, model_of, needs_ipopt, point, q, rosenbrock, solve

pytestmark = needs_ipopt


@pytest.fixture
def option_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "ipopt.opt"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("hessian_approximation exact", "hessian_approximation' must stay"),
        ("resto.hessian_approximation exact", "hessian_approximation' must stay"),
        ("tol 1e-3\nBOUND_RELAX_FACTOR 1d-8 # as usual", "bound_relax_factor' must stay"),
        ("mu_stratgy adaptive", "Did you mean 'mu_strategy'"),
        ("tol", "has no value"),
    ],
)
def test_an_option_file_is_checked_like_any_option(option_file, text, complaint):
    option_file.write_text(text)
    spy = Spy()
    with pytest.raises(ValueError, match=rf"ipopt\.opt.*{complaint}"):
        solve(model_of(spy), "fle.ipopt")
    assert not spy.calls


def test_an_option_file_wins_and_says_so(option_file, caplog):
    option_file.write_text('# brief\nmax_iter 2\nmu_strategy "adaptive"\n')
    result = solve(model_of(rosenbrock), "fle.ipopt", max_iter=500)
    assert (result.termination_condition, result.iterations) == ("maxIterations", 2)
    assert "max_iter to 2, in place of 500" in caplog.text


def test_another_option_file_or_none_can_be_named(option_file):
    option_file.write_text("hessian_approximation exact")
    option_file.with_name("other.opt").write_text("max_iter 1")
    assert solve(model_of(), "fle.ipopt", option_file_name="other.opt").iterations == 1
    assert solve(model_of(), "fle.ipopt", option_file_name="").termination_condition == "optimal"
    with pytest.raises(ValueError, match=r"missing\.opt"):
        solve(model_of(), "fle.ipopt", option_file_name="missing.opt")


def test_options_of_the_ipopt_program_are_taken(caplog):
    result = solve(model_of(rosenbrock), "fle.ipopt", OF_max_iter=2, halt_on_ampl_error="yes")
    assert result.iterations == 2 and "'halt_on_ampl_error'" in caplog.text


def test_the_objectives_scaling_factor_is_honoured():
    model = model_of(lambda x, y: 1e-12 * q(x, y))
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.cost] = 1e12
    solve(model, "fle.ipopt")
    assert point(model) == approx([1, 2], abs=1e-4)


@pytest.mark.parametrize("power", [1, 3], ids=["linear", "nonlinear"])
def test_a_constraints_scaling_factor_is_honoured(power):
    model = model_of(start=(1, 1))
    x, y = model.x.values()
    model.slack = pyo.Constraint(expr=x - y <= 50)
    model.tiny = pyo.Constraint(expr=1e-12 * (x**power + y**power) <= 2e-12)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.tiny] = 1e12
    solve(model, "fle.ipopt")
    assert x.value**power + y.value**power == approx(2, abs=1e-6)


def test_unfixed_integers_are_refused_by_name_before_any_evaluation():
    spy = Spy()
    model = model_of(spy)
    model.x[1].domain = pyo.Integers
    with pytest.raises(ValueError, match=r"'x\[1\]'"):
        solve(model, "fle.ipopt")
    assert not spy.calls
    model.x[1].fix(2)
    assert solve(model, "fle.ipopt").termination_condition == "optimal"
