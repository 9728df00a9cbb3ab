"""What a Problem tells of the model besides its mathematics: names and scaling factors."""

import pyomo.environ as pyo
import pytest

from pyomo_fle import black_box
from tests.model.support import bowl, model_with, problem_of, run


def pair(x):
    return x + 1, x + 2


def test_outputs_are_named_by_box_output_and_call():
    m = model_with(f=bowl)
    named, counted = black_box(pair, ["cost", "purity"], name="plant"), black_box(pair, 2)
    problem = problem_of(m, m.f(m.x, m.y) + named(m.x).cost + named(m.y).purity + counted(m.x)[1])
    assert dict(zip(problem.output_names, run(problem, 0, 2).outputs, strict=True)) == {
        "f": 1,
        "plant.cost (call 1)": 1,
        "plant.purity (call 1)": 2,
        "plant.cost (call 2)": 3,
        "plant.purity (call 2)": 4,
        "pair[0]": 1,
        "pair[1]": 2,
    }


def test_output_names_that_would_clash_are_told_apart():
    m = model_with()
    boxes = [black_box(pair, ["b", "c"], "a"), black_box(abs, 1, "a.b"), black_box(abs, 1, "a.b")]
    names = problem_of(m, sum(box(m.x)[0] for box in boxes)).output_names
    assert len(set(names)) == len(names) == 4


def test_a_model_without_an_objective_has_the_objective_zero(caplog):
    m = model_with(f=bowl)
    m.level = pyo.Constraint(expr=m.f(m.x, m.y) == 3)
    problem = problem_of(m)
    assert not problem.has_objective and not caplog.text
    assert run(problem, 1, 1)[:2] == (0, [10])
    assert problem_of(m, m.x).has_objective


def scaled_model():
    m = model_with("x y z", f=bowl)
    m.z.setub(4)
    m.cost = pyo.Objective(expr=m.z)
    m.define = pyo.Constraint(expr=m.z == m.f(m.x, m.y))
    m.sums = pyo.Constraint([1, 2], rule=lambda m, k: m.x + k * m.y <= 3)
    m.ring = pyo.Constraint(expr=m.x * m.y <= 1)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    return m


def test_scaling_factors_of_the_objective_and_of_rows_are_read():
    m = scaled_model()
    problem = problem_of(m)
    assert problem.objective_factor == 1
    assert problem.linear.factors is problem.nonlinear.factors is None
    for component, factor in (m.cost, 1e12), (m.sums, 5), (m.sums[2], -7), (m.z, 0.25):
        m.scaling_factor[component] = factor
    problem = problem_of(m)
    assert problem.objective_factor == 1e12
    assert problem.linear.factors.tolist() == [5, 7]
    factors = dict(zip(problem.nonlinear.names, problem.nonlinear.factors, strict=True))
    assert factors == {"ring": 1, "upper bound of z": 0.25}


@pytest.mark.parametrize("name", ["cost", "ring"])
@pytest.mark.parametrize("factor", [0, float("nan"), "large"])
def test_a_scaling_factor_that_means_nothing_is_refused_by_name(name, factor):
    m = scaled_model()
    m.scaling_factor[m.component(name)] = factor
    with pytest.raises(ValueError, match=f"scaling_factor of the .* '{name}'"):
        problem_of(m)
