"""Pyomo's tools that transform a model, or that call another solver on it many times."""

import math

import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp
from pyomo.contrib import pyros

from pyomo_fle import black_box
from tests.model.support import bowl, model_with


@pytest.mark.parametrize(
    ("method", "settings", "error"),
    [
        ("dae.collocation", {"nfe": 3, "ncp": 3}, 1e-3),
        ("dae.finite_difference", {"nfe": 20}, 5e-2),
    ],
)
def test_a_discretised_model_is_fitted(method, settings, error):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.c = pyo.Var(m.t, initialize=1)
    m.c[0].fix(1)
    m.dc = dae.DerivativeVar(m.c, initialize=0)
    m.heat = pyo.Var(initialize=0, bounds=(-2, 2))
    rate = black_box(math.exp, 1)(m.heat)[0]
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.dc[t] == -rate * m.c[t])
    m.misfit = pyo.Objective(expr=(m.c[1] - math.exp(-1.5)) ** 2)
    pyo.TransformationFactory(method).apply_to(m, **settings)
    pyo.assert_optimal_termination(pyo.SolverFactory("fle").solve(m))
    assert m.heat.value == pytest.approx(math.log(1.5), abs=error)


def test_multistart_finds_the_lower_of_two_minima():
    m = model_with("x", f=lambda x: (x**2 - 1) ** 2 + 0.3 * x)
    m.x.bounds, m.x.value = (-2, 1.1), 1
    m.cost = pyo.Objective(expr=m.f(m.x))
    pyo.SolverFactory("multistart").solve(m, solver="fle", strategy="midpoint", iterations=2)
    assert m.x.value == pytest.approx(-1.0356, abs=1e-3)


def disjunctive_model():
    m = model_with(f=bowl)
    m.x.bounds = m.y.bounds = (-5, 5)
    m.choice = gdp.Disjunction(expr=[[m.x + m.y <= 1], [m.x >= 2]])
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    return m


def gdpopt(m, **options):
    solvers = {"nlp_solver": "fle", "mip_solver": "fle"}
    return pyo.SolverFactory("gdpopt.enumerate").solve(m, **solvers, **options)


@pytest.mark.parametrize("curved", [False, True])
def test_gdpopt_chooses_the_better_disjunct(curved):
    m = disjunctive_model()
    if curved:  # Otherwise GDPopt takes each subproblem for a linear one.
        m.level = pyo.Constraint(expr=m.f(m.x, m.y) <= 2)
    pyo.assert_optimal_termination(gdpopt(m))
    assert (m.x.value, m.y.value) == pytest.approx((2, 2), abs=1e-4)


def test_gdpopt_raises_when_a_subproblem_spends_its_budget():
    """The manual says so. If Pyomo learns this condition, that sentence can go."""
    with pytest.raises(ValueError, match="maxEvaluations"):
        gdpopt(disjunctive_model(), mip_solver_args={"max_evaluations": 2})


def test_pyros_finds_the_design_that_holds_in_the_worst_case():
    m = model_with("x")
    m.x.bounds = 0, 5
    m.force = pyo.Param(initialize=1, mutable=True)
    stress = black_box(lambda x, force: force**2 / (1 + x), 1)(m.x, m.force)[0]
    m.holds = pyo.Constraint(expr=stress <= 1)
    m.cost = pyo.Objective(expr=m.x)
    solver = pyo.SolverFactory("fle")
    results = pyo.SolverFactory("pyros").solve(
        m, [m.x], [], [m.force], pyros.BoxSet([(0.5, 1.5)]), solver, solver
    )
    assert results.pyros_termination_condition is pyros.pyrosTerminationCondition.robust_feasible
    assert m.x.value == pytest.approx(1.25, abs=1e-3)
