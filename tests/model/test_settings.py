"""What a table of runs must know of a model: its settings, and boxes without a function."""

import pyomo.environ as pyo
import pytest

import pyomo_fle
from tests.model.support import model_with, problem_of


def test_settings_are_what_reaches_a_box_and_nothing_of_equal_value():
    m = model_with("x y fixed held outside", f=lambda *_: 1.0)
    for name in ("direct", "inner", "defining", "price"):
        m.add_component(name, pyo.Param(initialize=2.0, mutable=True))
    m.fluid = pyo.Param(initialize="water", mutable=True, within=pyo.Any)
    m.plain = pyo.Param(initialize=7)
    m.table = pyo.Param(["a", "b"], initialize={"a": 1, "b": 3})
    m.fixed.fix(2.0)
    m.outside.fix(2.0)
    m.held.bounds = (5, 5)
    m.scaled = pyo.Expression(expr=m.x * (m.inner + 1))
    m.define = pyo.Constraint(expr=m.y == m.defining * m.f(m.x))
    call = m.f(m.scaled, m.y, m.direct, m.fixed, m.held, m.fluid, m.plain)
    whole = pyomo_fle.black_box(lambda *_: 1.0, 1)(m.x, m.table)[0]
    assert problem_of(m, m.price * call + m.outside + whole).settings == {
        **dict.fromkeys(["inner", "defining", "direct", "fixed"], 2),
        **{"held": 5, "fluid": "water", "plain": 7, "table[a]": 1, "table[b]": 3},
    }


def test_a_box_without_a_function_is_read_and_says_so_when_it_must_run():
    m = model_with()
    out = pyomo_fle.black_box(None, ["cost", "purity"], "rig")(m.x, m.y)
    problem = problem_of(m, out.cost)
    assert problem.output_names == ("rig.cost", "rig.purity")
    assert not problem.program.boxes[0].has_function
    for attempt in (lambda: pyo.SolverFactory("fle").solve(m), lambda: pyo.value(out.cost)):
        with pytest.raises(ValueError, match=r"'rig' has no function.*suggest"):
            attempt()


def test_a_box_without_a_function_needs_a_name():
    with pytest.raises(TypeError, match="or else a name"):
        pyomo_fle.black_box(None, 2)
