import io
import pickle
from collections import namedtuple

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle import black_box
from tests.model.support import Recorded, model_with, problem_of, run


def sum_and_product(x, y):
    return x + y, x * y


def two_output_model(function=sum_and_product):
    m = model_with()
    m.simulation = black_box(function, outputs=["total", "yield"], name="plant")
    m.out = m.simulation(m.x, m.y)
    m.cost = pyo.Objective(expr=m.out.total + 10 * m.out["yield"])
    return m


def test_outputs_by_position_name_and_unpacking():
    out = two_output_model().out
    total, product = out
    assert total is out[0] is out["total"] is out.total
    assert product is out[-1] is out["yield"] and len(out) == 2
    with pytest.raises(AttributeError, match=r"no output 'totl'.*'total'"):
        _ = out.totl
    with pytest.raises(KeyError, match="no output"):
        out["totl"]


def test_all_outputs_of_equal_calls_are_one_site():
    function = Recorded(sum_and_product)
    m = two_output_model(function)
    m.limit = pyo.Constraint(expr=m.simulation(m.x, m.y)[1] <= 3)
    problem = problem_of(m)
    assert run(problem, 2, 3) == (65, [6], [5, 6])
    assert function.calls == [(2, 3)]
    assert problem.program.boxes[0].name == "plant"


@pytest.mark.parametrize(
    "value",
    [[1, 2], np.array([1, 2], np.float32), np.array([[1], [2]]), {"yield": 2, "total": 1, "z": ""}],
)
def test_sequences_arrays_and_mappings_are_accepted(value):
    assert run(problem_of(two_output_model(lambda *_: value)), 0, 0).objective == 21


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "returned None, but must return 2"),
        ("ab", "returned 'ab', but must return 2"),
        ([1, 2, 3], "must return 2"),
        ([1, None], "None as output 'yield'"),
        (np.array([1, 2j]), "as output 'total'"),
        ({"total": 1}, "lacks the output 'yield'"),
    ],
)
def test_wrong_returns_are_named(value, message):
    with pytest.raises(TypeError, match=f"'plant'.*{message}"):
        run(problem_of(two_output_model(lambda *_: value)), 0, 0)


def test_a_named_tuple_goes_by_its_names():
    result = namedtuple("Result", "b a")(1, 2)
    m = model_with()
    assert run(problem_of(m, black_box(lambda _: result, ["a", "b"])(m.x).a), 0).objective == 2


def test_one_nan_stands_for_all_outputs():
    assert np.isnan(run(problem_of(two_output_model(lambda *_: np.nan)), 0, 0).outputs).all()


@pytest.mark.parametrize("outputs", [0, -1, 2.5, True, "cost", [], ["a", "a"], [1], {"a", "b"}])
def test_bad_declarations_are_refused(outputs):
    with pytest.raises(ValueError, match="outputs must be"):
        black_box(sum_and_product, outputs)


def test_value_runs_the_function_once_and_is_never_stale():
    offset = [0]
    function = Recorded(lambda x, y: (x + offset[0], y))
    m = two_output_model(function)
    m.x.value, m.y.value = 2, 3
    assert pyo.value(m.cost) == 32 and len(function.calls) == 1
    offset[0] = 100
    assert pyo.value(m.cost) == 132
    assert pyo.value(m.out.total) == 102
    m.y.value = 4
    assert pyo.value(m.out["yield"]) == 4


def test_clone_pickle_and_pprint():
    m = two_output_model()
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        copy.x.value, copy.y.value = 2, 3
        assert (pyo.value(copy.cost), pyo.value(copy.out.total), pyo.value(m.cost)) == (65, 5, 0)
        assert len(problem_of(copy).program.sites) == 1
    text = io.StringIO()
    m.pprint(ostream=text)
    assert "plant[total](x, y)" in text.getvalue()


def test_generators_and_other_constants_as_arguments():
    m = model_with()
    m.offsets = pyo.Param(["a"], initialize=0)
    weighted = black_box(lambda weights, p, *x: np.dot(x, weights) + p["a"], outputs=1)
    [total] = weighted(np.array([1, 10]), m.offsets, (var for var in (m.x, m.y)))
    m.x.value, m.y.value = 1, 2
    assert pyo.value(total) == run(problem_of(m, total), 1, 2).objective == 21


def test_thousands_of_arguments_and_outputs():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2000), initialize=0)
    residuals = black_box(lambda *x: np.array(x) - 1, outputs=2000)(*m.x.values())
    problem = problem_of(m, pyo.quicksum(r**2 for r in residuals))
    assert run(problem, *problem.start).objective == 2000


@pytest.mark.parametrize(
    "value",
    [
        (1.0, np.array([2.0, 3.0, 4.0])),
        [np.float64(1), (2, 3), np.array(4)],
        (np.array([[1, 2], [3, 4]]), np.empty(0)),
    ],
)
def test_arrays_among_the_outputs_are_flattened(value):
    m = model_with()
    out = black_box(lambda x: value, 1 + 3)(m.x)
    assert run(problem_of(m, sum(out)), 0).outputs == [1, 2, 3, 4]
    with pytest.raises(TypeError, match="must return 2 real numbers"):
        pyo.value(black_box(lambda x: value, 2)(m.x)[0])
