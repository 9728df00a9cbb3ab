import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fle import black_box
from pyomo_fle.engine.models.surrogate import Derivatives
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.space.layout import Layout
from tests.engine.grey import variables
from tests.engine.models.support import random_surrogate
from tests.engine.support import differences, problem_of

X = np.array([0.3, 0.8, 0.5])


def nested(outer):
    """Three boxes deep, with algebra before, between and after them."""
    model, x = variables(X)
    pair = black_box(lambda a, b: (a, b), 2, name="pair")
    model.single = pyo.ExternalFunction(lambda a, b: a + b)
    first, second = pair(x[0] * x[1], x[2])
    inner = model.single(outer(first * x[0] - second), x[1])
    model.cost = pyo.Objective(expr=outer(model.single(inner, second) - 4) * x[2] + first**2)
    model.limit = pyo.Constraint(expr=inner * second + pyo.cos(x[0]) <= 1)
    return model


@pytest.fixture(params=["dense", "sparse"])
def surrogate_of(request):
    def make(model):
        layout = Layout(problem_of(model))
        layout.dense = request.param == "dense"
        return random_surrogate(layout)

    return make


def full(matrix):
    return matrices.convert(matrix, dense=True)


def test_the_chain_rule_matches_differences_through_nested_boxes(surrogate_of):
    surrogate = surrogate_of(nested(pyo.sin))
    weights = np.append([1.0, -2.0], np.zeros(surrogate.layout.algebra.shape[0] - 2))

    def derivatives(x):
        return Derivatives(surrogate, surrogate.at(x))

    slopes = differences(lambda x: surrogate.at(x).rows, X)
    assert full(derivatives(X).jacobian) == approx(slopes, abs=1e-6)
    bends = differences(lambda x: weights @ derivatives(x).jacobian, X)
    assert full(derivatives(X).hessian(weights)) == approx(bends, abs=1e-6)
    assert derivatives(X).sensitivities(weights)[:3] == approx(weights @ slopes, abs=1e-6)


def test_slopes_by_the_variables_follow_the_top_piece_of_each_kink(surrogate_of):
    surrogate = surrogate_of(nested(abs))
    rows, outputs = Derivatives(surrogate, surrogate.at(X)).by_variables()
    assert full(rows) == approx(differences(lambda x: surrogate.at(x).rows, X), abs=1e-6)
    assert full(outputs) == approx(differences(lambda x: surrogate.at(x).outputs, X), abs=1e-6)


def test_where_the_algebra_has_no_value_or_no_slope_it_says_so(surrogate_of):
    model, x = variables([1, 1])
    model.f = pyo.ExternalFunction(lambda a: a)
    model.cost = pyo.Objective(expr=pyo.sqrt(x[0]) + model.f(x[1]))
    surrogate = surrogate_of(model)
    assert np.isnan(surrogate.at(np.array([-1.0, 1])).objective)
    at_the_root = Derivatives(surrogate, surrogate.at(np.array([0.0, 1])))
    assert not at_the_root.defined
    assert np.isfinite(full(at_the_root.jacobian)).all()
