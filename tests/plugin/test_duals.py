"""A dual is the change in the optimum for each unit by which its limit is raised."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError
from pytest import approx

import pyomo_fle
from pyomo_fle.model.compiler import CompiledModel
from tests.models import model_of, needs_ipopt, point, q, solve

SOLVERS = ["fle", pytest.param("fle.ipopt", marks=needs_ipopt)]
"""Those that give slopes at a solution."""

each_solver = pytest.mark.parametrize("solver", SOLVERS)
each_sense = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize], ids=["min", "max"])
each_factory = pytest.mark.parametrize(
    "factory", [pyo.SolverFactory, NewFactory], ids=["classic", "new"]
)
SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


def with_suffixes(model):
    for name in SUFFIXES:
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def bowl(sense=pyo.minimize, function=q):
    sign = 1 if sense == pyo.minimize else -1
    return with_suffixes(model_of(lambda x, y: sign * function(x, y), (0.3, 0.4), sense=sense))


def linear(m, x, y, shift):
    m.limit = pyo.Constraint(expr=x + y <= 1 + shift)


def from_below(m, x, y, shift):
    m.limit = pyo.Constraint(expr=x * y >= 4 + shift)


def ranged(m, x, y, shift):
    m.limit = pyo.Constraint(expr=(0.1, x**2 + y**2, 2 + shift))


def on_one_var(m, x, y, shift):
    m.limit = pyo.Constraint(expr=2 * y <= 3 + shift)


def on_an_output(m, x, y, shift):
    out = pyomo_fle.black_box(lambda a, b: (a * a + b, math.exp(b)), 2)(1e3 * x / 999, x + y)
    m.limit = pyo.Constraint(expr=out[0] + out[1] <= 9 + shift)


def nested(m, x, y, shift):
    m.g = pyo.ExternalFunction(lambda a, b: a * a + b * b)
    m.h = pyo.ExternalFunction(lambda a, b: a + math.sin(b))
    m.limit = pyo.Constraint(expr=m.h(m.g(x, y), x) == 2 + shift)


def with_own_gradient(m, x, y, shift):
    m.g = pyo.ExternalFunction(lambda a, k, b: a + k * b, lambda given, _: [1, given[2], given[1]])
    m.limit = pyo.Constraint(expr=m.g(x, 3, y) <= 4 + shift)


def eliminated(m, x, y, shift):
    m.z = pyo.Var(initialize=0)
    m.g = pyo.ExternalFunction(lambda a, b: a * a + b * b)
    m.limit = pyo.Constraint(expr=m.z - m.g(x, y) == shift)
    m.cap = pyo.Constraint(expr=m.z + x <= 2)


def linear_equality_with_a_free_var(m, x, y, shift):
    m.z = pyo.Var(initialize=0)
    m.limit = pyo.Constraint(expr=x + y - m.z == shift)
    m.cost.expr += (1 if m.cost.sense == pyo.minimize else -1) * m.z**2


def stated(state, sense, shift=0.0):
    model = bowl(sense)
    state(model, *model.x.values(), shift)
    return model


def optimum(model, solver):
    result = solve(model, solver)
    assert result.termination_condition == "optimal"
    return result.objective


def slope(make, solver, step=1e-2):
    return (optimum(make(step), solver) - optimum(make(-step), solver)) / (2 * step)


@each_solver
@each_sense
@pytest.mark.parametrize(
    "state",
    [
        linear,
        from_below,
        ranged,
        on_one_var,
        on_an_output,
        nested,
        with_own_gradient,
        eliminated,
        linear_equality_with_a_free_var,
    ],
)
def test_a_dual_matches_a_solve_with_the_limit_moved(state, sense, solver, caplog):
    model = stated(state, sense)
    optimum(model, solver)
    expected = slope(lambda shift: stated(state, sense, shift), solver)
    assert abs(expected) > 1e-2
    assert model.dual[model.limit] == approx(expected, rel=2e-3)
    assert not caplog.records


@each_solver
@each_sense
def test_a_linear_equality_on_a_boxs_arguments_has_its_dual_or_a_reason(sense, solver):
    def equal(m, x, y, shift):
        m.limit = pyo.Constraint(expr=x + y == 1 + shift)

    model = stated(equal, sense)
    result = solve(model, solver)
    if model.limit in model.dual:
        expected = slope(lambda shift: stated(equal, sense, shift), solver)
        assert model.dual[model.limit] == approx(expected, rel=2e-3)
    else:
        assert "'limit'" in result.dual_message


@each_solver
@each_sense
@each_factory
def test_the_duals_of_bounds_match_a_solve_with_the_bound_moved(factory, sense, solver):
    def bounded(lower=0.0, upper=0.0):
        model = bowl(sense)
        model.x[0].setlb(1.5 + lower)
        model.x[1].setub(1 + upper)
        model.slack = pyo.Constraint(expr=model.x[0] + model.x[1] <= 9)
        return model

    model = bounded()
    factory(solver).solve(model)
    x, y = model.x.values()
    by_lower = approx(slope(lambda shift: bounded(lower=shift), solver), rel=2e-3)
    by_upper = approx(slope(lambda shift: bounded(upper=shift), solver), rel=2e-3)
    assert model.rc[x] == model.ipopt_zL_out[x] == by_lower
    assert model.rc[y] == model.ipopt_zU_out[y] == by_upper
    assert model.dual[model.slack] == model.ipopt_zU_out[x] == model.ipopt_zL_out[y] == 0


# The dual of `linear`: q is least at (1, 2), and the limit is 2 short of their sum.
LINEAR_DUAL = approx(-40 / 11, rel=1e-3)


@each_solver
def test_the_results_and_the_log_list_what_is_active(solver, capsys):
    model = stated(linear, pyo.minimize)
    model.slack = pyo.Constraint(expr=model.x[0] - model.x[1] <= 5)
    results = pickle.loads(pickle.dumps(pyo.SolverFactory(solver).solve(model, tee=True)))
    (active,) = results.solver.active
    assert (active.name, active.side, active.dual) == ("limit", "upper", LINEAR_DUAL)
    assert results.solver.dual_message is None
    log = capsys.readouterr().out
    assert f"{active.dual:.6g}  upper  limit" in log and "slack" not in log


@each_solver
def test_duals_can_be_loaded_later(solver):
    model = stated(linear, pyo.minimize)
    results = pyo.SolverFactory(solver).solve(model, load_solutions=False)
    loader = NewFactory(solver).solve(model, load_solutions=False).solution_loader
    assert loader.get_duals() == loader.get_duals([model.limit]) == {model.limit: LINEAR_DUAL}
    assert list(loader.get_reduced_costs([model.x[1]]).values()) == [0]
    assert not model.dual
    model.solutions.load_from(results)
    assert model.dual[model.limit] == LINEAR_DUAL


@each_solver
def test_the_keyword_suffixes_puts_duals_in_the_results(solver, caplog):
    model = model_of()
    linear(model, *model.x.values(), 0)
    opt = pyo.SolverFactory(solver)
    results = opt.solve(model, suffixes=["dual", "slack"], load_solutions=False)
    assert results.solution(0).constraint["limit"] == {"Dual": LINEAR_DUAL}
    assert "'slack'" in caplog.text and "'dual'" not in caplog.text


@each_solver
def test_a_block_gets_duals(solver):
    model = pyo.ConcreteModel()
    model.part = part = pyo.Block()
    part.x, part.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    part.cost = pyo.Objective(expr=q(part.x, part.y))
    linear(with_suffixes(part), part.x, part.y, 0)
    solve(part, solver)
    assert part.dual[part.limit] == LINEAR_DUAL


@each_factory
@pytest.mark.parametrize("options", [{"method": "original"}, {"max_evaluations": 5}], ids=str)
def test_without_slopes_old_duals_are_cleared_and_the_reason_is_given(factory, options, caplog):
    model = bowl()
    model.x[1].setub(0.4)
    model.rc[model.x[1]] = 7.0
    factory("fle").solve(model, raise_exception_on_nonoptimal_result=False, **options)
    assert not any(model.component(name) for name in SUFFIXES)
    assert "'rc'" in caplog.text and "no duals" in caplog.text


def test_the_loader_and_the_results_say_why_there_are_none():
    model = bowl()
    model.x[1].setub(1)
    results = NewFactory("fle").solve(model, method="original")
    (active,) = results.extra_info.active
    assert (active.name, active.dual) == ("upper bound of x[1]", None)
    with pytest.raises(NoDualsError, match=results.extra_info.dual_message):
        results.solution_loader.get_duals()
    with pytest.raises(NoReducedCostsError, match="no duals"):
        results.solution_loader.get_reduced_costs([model.x[1]])


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_trouble_with_the_duals_does_not_lose_the_solution(error, monkeypatch, caplog):
    def fail(*_):
        raise error

    monkeypatch.setattr(CompiledModel, "sensitivity", fail)
    model = bowl()
    assert solve(model).termination_condition == "optimal"
    assert point(model) == approx([1, 2], abs=1e-4) and error.__name__ in caplog.text


@needs_ipopt
@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x, y: round(q(x, y), -3), "rounded"),
        (lambda x, y: abs(x - 0.3) + (y - 2) ** 2, "'f' differs on the two sides of 'x[0]'"),
    ],
)
def test_ipopt_gives_no_duals_where_its_differences_mislead(function, reason):
    model = bowl(function=function)
    model.x[1].bounds = 0, 1
    result = solve(model, "fle.ipopt")
    assert result.termination_condition == "optimal"
    assert not model.rc and reason in result.dual_message


@needs_ipopt
def test_ipopt_does_not_take_strong_curvature_for_a_kink():
    model = bowl(function=lambda x, y: 1e5 * (x - 1) ** 2 + (y - 2) ** 2)
    model.x[1].setub(1)
    solve(model, "fle.ipopt")
    assert model.rc[model.x[1]] == approx(-2, rel=1e-3)


def test_a_scaled_model_gives_its_solution_back_though_a_dual_is_not_known(caplog):
    m = bowl()
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] == 2)
    m.z = pyo.Var(initialize=3)
    m.least = pyo.Constraint(expr=m.z >= 1)
    next(m.component_data_objects(pyo.Objective)).expr += 5 * m.z
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.total, 10), (m.least, 100)])
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(m)
    solve(scaled)
    scaling.propagate_solution(scaled, m)
    assert pyo.value(m.total.body) == approx(2)
    assert m.dual[m.least] == approx(5)
    assert math.isnan(m.dual[m.total])
    assert "NaN, since core.scale_model" in caplog.text


@pytest.mark.parametrize("limit", [lambda v: v, lambda v: v + v**3], ids=["linear", "curved"])
def test_a_kink_through_a_vertex_leaves_the_duals_unset(limit, caplog):
    """Raising both limits by t costs 4t, though raising either alone costs 3t."""
    m = bowl(function=lambda x, y: abs(x - y) + 2 * x + 2 * y)
    m.least = pyo.Constraint([0, 1], rule=lambda _, i: limit(m.x[i]) >= 0)
    assert solve(m).termination_condition == "optimal"
    assert not m.dual
    assert "kink" in caplog.text


def test_a_kink_along_an_active_constraint_leaves_its_dual_unset(caplog):
    m = bowl(function=lambda x, y: (x - y) ** 2 - 3 * (x + y) + abs(x + y - 1))
    m.g = pyo.ExternalFunction(lambda x, y: x + y)
    m.limit = pyo.Constraint(expr=m.g(m.x[0], m.x[1]) <= 1)
    assert solve(m).termination_condition == "optimal"
    assert m.limit not in m.dual
    assert "kink" in caplog.text
