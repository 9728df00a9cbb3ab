"""A field with a format makes the written value the point."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from pyomo_fle.core.fields import Field
from pyomo_fle.core.problem import Constraints, Problem
from tests.external.support import Simulator
from tests.model.support import problem_of

FORMATS = st.sampled_from([".4g", ".1G", ".3e", ".0f", "+.2f", "d", ".3", "f", ".15e"])
VALUES = st.floats(-1e30, 1e30)
FOUR_DIGITS = "{{ x:10.4g }} {{ y:10.4g }}"


@given(FORMATS, VALUES)
def test_a_rounded_value_is_written_as_it_is(format, value):
    field = Field.parse("x", format)
    digits = field.digits
    below, nearest, above = digits.at_most(value), digits.nearest(value), digits.at_least(value)
    assert below <= value <= above
    assert nearest in (below, above)
    assert above - below <= digits.spacing(value) * 1.001 + 4 * np.spacing(abs(value))
    for rounded in (below, above):
        assert float(field.text(rounded)) == rounded == digits.nearest(rounded)


@settings(max_examples=60, derandomize=True)
@given(st.lists(st.floats(0.01, 90), min_size=6, max_size=6), st.sampled_from([".3g", ".2f"]))
def test_a_point_on_a_linear_limit_is_rounded_to_its_inside(numbers, format):
    asked, row = np.array(numbers[:3]) + 1, np.array(numbers[3:]) * [1, -1, 1]
    problem = Problem(
        ("a", "b", "c"),
        asked,
        np.zeros(3),
        np.full(3, 100.0),
        program=None,
        algebra=None,
        linear=Constraints(("row",), np.array([-np.inf]), np.array([row @ asked])),
        matrix=csr_array(row[None]),
        digits=dict.fromkeys([0, 1], Field.parse("x", format).digits),
    )
    x = problem.written(asked)
    assert row @ x <= row @ asked + 1e-9
    assert (abs(x - asked) <= 2 * problem.resolution(asked)).all()
    assert x[:2].tolist() == [float(f"{value:{format}}") for value in x[:2]]
    assert problem.written(x).tolist() == x.tolist()


def test_the_start_and_the_bounds_are_values_that_every_field_of_the_var_holds(tmp_path):
    m = Simulator(tmp_path, template="{{ x:.3g }} {{ x:.1f }} {{ x }} {{ y }}").model()
    m.x.bounds, m.x.value = (0.123, 4567), 3.14159
    problem = problem_of(m)
    assert (problem.lower[0], problem.start[0], problem.upper[0]) == (0.2, 3.1, 4560)
    assert problem.written(np.array([4566, 1 / 1.5])).tolist() == [4560, 1 / 1.5]
    assert problem.resolution(np.array([1234.0, 1])).tolist() == [10, 0]


def test_a_positive_var_is_never_written_as_zero(tmp_path):
    m = Simulator(tmp_path, template="{{ x:.3f }} {{ y }}").model()
    m.x.domain, m.x.lower = pyo.PositiveReals, None
    assert problem_of(m).written(np.array([1e-5, 1.0]))[0] == 0.001


def test_a_rounded_var_is_searched_rather_than_defined(tmp_path):
    m = Simulator(tmp_path, template=FOUR_DIGITS).model()
    m.z = pyo.Var(initialize=1)
    m.g = pyo.ExternalFunction(lambda z: z * z)
    m.tie = pyo.Constraint(expr=m.x == m.g(m.z))
    assert problem_of(m).names == ("x", "y", "z")


@pytest.mark.parametrize("template", ["{{ x:.4g }} {{ y }}", "{{ x:.9g }} {{ y:.4g }}"])
def test_a_nonlinear_equality_is_taken_if_one_var_has_the_digits_for_it(tmp_path, template):
    m = Simulator(tmp_path, template=template).model()
    m.area = pyo.Constraint(expr=m.x * m.y == 5)
    assert problem_of(m).constraint_names == ("area",)


def test_discrete_vars_and_constants_that_fit_are_taken(tmp_path):
    simulator = Simulator(tmp_path, template="{{ x:3d }} {{ y:.2g }}")
    m = simulator.model()
    m.sizes = pyo.Set(initialize=[1, 1.1 * 3, 4.7])
    m.x.domain, m.y.domain = pyo.Integers, m.sizes
    assert not problem_of(m).digits
    simulator.value(7, 1.234)
    assert simulator.inputs == ["  7 1.2"]


def bounded(lower, upper, domain=pyo.Reals):
    def change(m, _):
        m.x.bounds, m.x.domain = (lower, upper), domain

    return change


def constrained(rule):
    return lambda m, program: m.add_component("rule", pyo.Constraint(expr=rule(m, program)))


@pytest.mark.parametrize(
    ("format", "change", "message"),
    [
        (".4g", constrained(lambda m, _: m.x + m.y == 5), "equality 'rule' cannot be kept.*'x'"),
        (
            ".4g",
            constrained(lambda m, p: p(x=m.x, y=1).f == 5),
            "'rule' cannot be kept to the feas",
        ),
        (".4g", constrained(lambda m, _: m.x == 1.23456), "'x' must be.*holds no such value"),
        (".4g", constrained(lambda m, p: p(x=2 * m.x, y=1).f <= 1), "takes a bare Var"),
        ("4.1f", constrained(lambda m, p: p(x=100, y=m.y).f <= 1), "'100.0' is too wide"),
        ("", constrained(lambda m, p: p(x=[1], y=m.y).f <= 1), r"cannot hold \[1\]"),
        (".1f", bounded(1.01, 1.09), "holds no such value"),
        ("4.1f", bounded(0, 100), "'x' can take.*'100.0' is too wide"),
        ("8", bounded(None, None), "too wide"),
        (".2g", bounded(0, 500, pyo.Integers), "would round 499"),
        (".4g", bounded(0, None, pyo.Integers), "would round"),
    ],
)
def test_what_a_field_cannot_keep_is_refused_before_any_run(tmp_path, format, change, message):
    simulator = Simulator(tmp_path, template="{{ x:" + format + " }} {{ y }}")
    m = simulator.model()
    change(m, simulator.program)
    with pytest.raises(ValueError, match=message):
        problem_of(m)
    assert not simulator.inputs


def test_a_value_too_wide_never_reaches_the_program(tmp_path):
    simulator = Simulator(tmp_path, template="{{ x:4.1f }}{{ y:4.1f }}")
    with pytest.raises(ValueError, match="too wide"):
        simulator.value(123, 1)
    assert not simulator.inputs
