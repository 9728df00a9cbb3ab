import logging
import math

import numpy as np
import pyomo.contrib.cp
import pyomo.environ as pyo
import pyomo.kernel
import pytest
from pyomo import dae, gdp, mpec, network
from pyomo.core.expr import ExternalFunctionExpression, UnaryFunctionExpression
from pyomo.core.expr.base import ExpressionBase

from pyomo_fle import black_box
from pyomo_fle.model import reader, size
from pyomo_fle.model.graph import Unreadable
from tests.model.support import bowl, model_with, problem_of, run


def with_arc(m):
    m.source, m.sink = network.Port(initialize={"v": m.x}), network.Port(initialize={"v": m.y})
    return network.Arc(source=m.source, destination=m.sink)


def with_derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.state = pyo.Var(m.t)
    return dae.DerivativeVar(m.state)


def with_indexed(m):
    m.v = pyo.Var([1, 2], bounds=(0, 1))
    return m.v


def with_boolean(m):
    m.flag = pyo.BooleanVar()
    return m.flag


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: pyo.SOSConstraint(var=with_indexed(m), sos=1), "SOSConstraint 'odd'"),
        (lambda m: pyo.LogicalConstraint(expr=~with_boolean(m)), "LogicalConstraint 'odd'"),
        (lambda m: gdp.Disjunct(), "Disjunct 'odd'"),
        (lambda m: mpec.Complementarity(expr=mpec.complements(m.x >= 0, m.y >= 0)), "mpec"),
        (with_arc, "Arc 'odd'.*expand_arcs"),
        (with_derivative, "DerivativeVar 'odd'.*dae.collocation"),
        (lambda m: pyo.Objective([1, 2, 3], rule=lambda *_: m.y), "4 active obj.*as Constraints"),
    ],
)
def test_other_components_are_refused_while_they_are_active(build, message):
    m = model_with()
    m.odd = build(m)
    with pytest.raises(ValueError, match=message):
        problem_of(m, m.x)
    if hasattr(m.odd, "deactivate"):
        m.odd.deactivate()
        assert problem_of(m).names == ("x",)


def test_transformed_models_are_read():
    m = model_with()
    m.arc = with_arc(m)
    m.rate = with_derivative(m)
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.state[t] ** 2)
    m.cost = pyo.Objective(expr=m.area)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=3)
    assert len(problem_of(m).linear) == 1 + 3


def test_things_that_are_not_concrete_models():
    abstract = pyo.AbstractModel()
    abstract.x = pyo.Var(initialize=2)
    abstract.f = pyo.ExternalFunction(bowl)
    abstract.cost = pyo.Objective(rule=lambda m: m.f(m.x, m.x))
    refused = {"create_instance": abstract, "kernel": pyomo.kernel.block(), "str": "model.nl"}
    for message, model in {**refused, "no active objective": model_with()}.items():
        with pytest.raises(ValueError, match=message):
            problem_of(model)
    assert run(problem_of(abstract.create_instance()), 2).objective == 1


def with_param(m, **options):
    m.p = pyo.Param(mutable=True, **options)
    return m.p


def with_empty_expression(m):
    m.e = pyo.Expression()
    return m.e


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (with_param, "Param 'p', which has no value"),
        (lambda m: m.y.fix(None) or m.y, "fixed Var 'y', which has no value"),
        (with_empty_expression, "'e', which is empty"),
        (lambda m: pyo.log(with_param(m, initialize=-1)), r"log\(-1\).*Params"),
        (lambda m: m.y / with_param(m, initialize=0), r"/ 0.*Params"),
        (lambda m: with_param(m, initialize="a", within=pyo.Any), "'a', which is not a real"),
        (lambda m: m.f([m.x, m.y]), r"inside one list.*f\(\*"),
        (lambda m: m.f({"a": [2 * m.x]}), "inside one dict"),
        (lambda m: m.f(np.array([m.x, m.y])), "inside one ndarray"),
        (lambda m: m.f(with_indexed(m)), "inside one IndexedVar"),
        (lambda m: m.f(with_indexed(m).values()), "inside one map"),
        (lambda m: black_box(bowl, 1)(with_indexed(m))[0], "inside one IndexedVar"),
        (lambda m: m.f(black_box(bowl, 1)(m.x, m.y)), "inside one OutputExpressions"),
        (lambda m: (m.y - math.nan) ** 2, "contains NaN.*data"),
        (lambda m: 1 / with_param(m, initialize=np.float64(0)), "1 / 0"),
        (lambda m: with_indexed(m)[m.y], "GetItemExpression"),
        (lambda m: UnaryFunctionExpression((m.y,), "erf", math.erf), "'erf'.*ExternalFunction"),
    ],
)
def test_faults_in_an_expression_name_its_component(build, message):
    m = model_with(f=bowl)
    with pytest.raises(ValueError, match=f"'cost'.*{message}"):
        problem_of(m, m.x + build(m))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.x.set_value(math.nan), "'x' starts at nan"),
        (lambda m: m.x.setlb(math.nan), "'x' has the bound nan"),
        (lambda m: m.x.setub(m.f(1, 2)), "'x' calls a black box"),
        (lambda m: m.rows.add(m.x + m.y <= with_param(m, initialize=math.nan)), "limit nan"),
        (lambda m: m.rows.add(m.x + math.inf * m.y <= 1), r"'rows\[1\]' has a coefficient"),
    ],
)
def test_numbers_that_mean_nothing(spoil, message):
    m = model_with(f=bowl)
    m.rows = pyo.ConstraintList()
    spoil(m)
    with pytest.raises(ValueError, match=message):
        problem_of(m, m.x)


def test_a_constant_objective_warns_and_shows_the_remedy(caplog):
    m = model_with()
    with caplog.at_level(logging.WARNING, "pyomo_fle"):
        assert problem_of(m, bowl(pyo.value(m.x), 0)).size == 0
    assert "constant 41" in caplog.text and "ExternalFunction(simulate)" in caplog.text


def test_fixed_variables_and_feasibility_problems_do_not_warn(caplog):
    fixed, feasibility = model_with(), model_with()
    fixed.x.fix(3)
    feasibility.circle = pyo.Constraint(expr=feasibility.x**2 + feasibility.y**2 == 1)
    assert (problem_of(fixed, fixed.x**2).size, problem_of(feasibility, 0).size) == (0, 2)
    assert not caplog.text


def test_limits_of_size_and_depth(monkeypatch):
    monkeypatch.setattr(size, "MAX_OPERANDS", 1000)
    monkeypatch.setattr(reader, "MAX_DEPTH", 100)
    m = model_with()
    with pytest.raises(ValueError, match=r"'cost' takes the model past 1,000.*black box"):
        problem_of(m, sum(pyo.sin(m.x + k) for k in range(500)))
    m.loop = pyo.Expression(expr=0)
    m.loop.expr = pyo.sin(m.loop)
    m.cost.expr = m.loop
    with pytest.raises(ValueError, match="'cost' is nested more than 100 deep, or contains itself"):
        problem_of(m)


HANDLED = """Abs And Division Equality Expr_if ExternalFunction Inequality Linear Max Min
MonomialTerm Negation Not NotEqual Or Pow Product Ranged Sum TrivialRelational UnaryFunction
_MutableLinear _MutableNPVSum _MutableSum"""


def subclasses(kind):
    return {kind}.union(*map(subclasses, kind.__subclasses__()))


def test_every_class_of_expression_is_handled_or_refused_by_name():
    handled = set()
    for kind in subclasses(ExpressionBase):
        try:
            if not issubclass(kind, ExternalFunctionExpression):
                reader.builder_of(kind)
        except Unreadable as refusal:
            assert kind.__name__ in str(refusal)
        else:
            handled.add(kind.__name__.removeprefix("NPV_").removesuffix("Expression"))
    assert handled == set(HANDLED.split())
