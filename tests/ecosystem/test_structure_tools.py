"""Pyomo's tools that look into a model's structure, on models with black boxes."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.incidence_analysis import (
    IncidenceGraphInterface,
    IncidenceMethod,
    solve_strongly_connected_components,
)
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.repn.beta.matrix import compile_block_linear_constraints
from pyomo.util.subsystems import TemporarySubsystemManager, create_subsystem_block

from pyomo_fle import black_box
from tests.model.exact import sensitivity_at
from tests.model.support import bowl, model_with


def solved(m):
    pyo.assert_optimal_termination(pyo.SolverFactory("fle").solve(m))


def values(m):
    return [var.value for var in m.component_data_objects(pyo.Var)]


def square_model():
    """Its blocks are w, then x with y, then z."""
    m = model_with("w x y z")
    m.x.value = m.y.value = 1
    box = black_box(lambda x, y, _fluid: (x**2 + y, x - y), ["total", "gap"], "plant")
    out = box(m.x, m.y, "water")
    m.feed = pyo.Constraint(expr=2 * m.w == 12)
    m.total = pyo.Constraint(expr=out.total == m.w)
    m.gap = pyo.Constraint(expr=out.gap == 0)
    m.report = pyo.Constraint(expr=m.z == black_box(lambda x: x**3, 1, "cube")(m.x)[0])
    return m


def test_a_square_model_is_solved():
    m = square_model()
    solved(m)
    assert values(m) == pytest.approx([6, 2, 2, 8], abs=1e-4)


def test_a_model_with_no_objective_and_room_to_move_gets_a_feasible_point():
    m = model_with(f=bowl)
    m.level = pyo.Constraint(expr=m.f(m.x, m.y) <= 1)
    solved(m)
    assert bowl(*values(m)) <= 1 + 1e-6


@pytest.mark.parametrize("method", list(IncidenceMethod), ids=lambda method: method.name)
def test_the_incidence_graph_sees_through_a_black_box(method):
    variables, _ = IncidenceGraphInterface(square_model(), method=method).block_triangularize()
    assert [{var.name for var in block} for block in variables] == [{"w"}, {"x", "y"}, {"z"}]


def test_a_subsystem_is_solved_with_its_inputs_fixed():
    m = square_model()
    m.w.value = 12
    block = create_subsystem_block([m.total, m.gap], [m.x, m.y])
    with TemporarySubsystemManager(to_fix=list(block.input_vars.values())):
        solved(block)
    assert values(m) == pytest.approx([12, 3, 3, 0], abs=1e-4)


@pytest.mark.parametrize("use_calc_var", [True, False])
def test_strongly_connected_components_are_solved_in_turn(use_calc_var):
    m = square_model()
    solver = pyo.SolverFactory("fle")
    solve_strongly_connected_components(m, solver=solver, use_calc_var=use_calc_var)
    assert values(m) == pytest.approx([6, 2, 2, 8], abs=1e-4)


def test_pyomos_newton_method_is_told_that_a_black_box_has_no_derivative():
    m, solver = model_with("x"), pyo.SolverFactory("fle")
    m.root = pyo.Constraint(expr=black_box(lambda x: x**3 + x, 1, "cubic")(m.x)[0] == 10)
    with pytest.raises(ValueError, match=r"'cubic'.*use_calc_var=False"):
        solve_strongly_connected_components(m, solver=solver)
    solve_strongly_connected_components(m, solver=solver, use_calc_var=False)
    assert m.x.value == pytest.approx(2, abs=1e-5)


def compiled_rows(m):
    m.limit = pyo.Constraint(expr=m.x + m.y <= 2)
    m.link = pyo.Constraint(expr=m.z - m.x == 1)
    m.band = pyo.Constraint(expr=(-9, m.x - m.y, 9))
    compile_block_linear_constraints(m, "rows")


def matrix_rows(m):
    limits = [None, 1, -9], np.array([2, 1, 9])
    entries = np.array([1, 1, -1, 1, 1, -1]), [0, 1, 0, 2, 0, 1], [0, 2, 4, 6]
    m.rows = MatrixConstraint(*entries, *limits, [m.x, m.y, m.z])


@pytest.mark.parametrize("add_rows", [compiled_rows, matrix_rows])
def test_compiled_linear_constraints_are_read(add_rows):
    m = model_with("x y z", f=bowl)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    add_rows(m)
    solved(m)
    solution = [1 / 11, 21 / 11, 12 / 11]
    assert values(m) == pytest.approx(solution, abs=1e-3)
    duals = sensitivity_at(m, *solution).duals
    assert sorted(duals.values()) == pytest.approx([-20 / 11, 0, 0])
