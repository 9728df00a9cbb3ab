import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from scipy.sparse import coo_matrix

from tests.model.support import model_with, problem_of, rows_at, run, solution_at


class Inputs(ExternalGreyBoxModel):
    def input_names(self):
        return ["b", "a"]

    def set_input_values(self, values):
        self.b, self.a = values


class Unit(Inputs):
    def output_names(self):
        return ["product"]

    def evaluate_outputs(self):
        return np.array([self.a * self.b])

    def equality_constraint_names(self):
        return ["balance"]

    def evaluate_equality_constraints(self):
        return np.array([self.a - 2 * self.b])


class UnitWithJacobians(Unit):
    def evaluate_jacobian_outputs(self):
        return coo_matrix([[self.a, self.b]])

    def evaluate_jacobian_equality_constraints(self):
        return coo_matrix([[-2, 1]])


class Cost(Inputs):
    def has_objective(self):
        return True

    def evaluate_objective(self):
        time.sleep(0.001)  # lets other threads in
        return (self.a - 1) ** 2 + (self.b - 3) ** 2


def model_around(external):
    m = pyo.ConcreteModel()
    m.unit = ExternalGreyBoxBlock(external_model=external)
    return m


def test_outputs_are_defined_and_residuals_are_rows():
    m = model_around(Unit())
    problem = problem_of(m, m.unit.outputs["product"])
    assert problem.names == ("unit.inputs[b]", "unit.inputs[a]")
    assert rows_at(problem, 2, 5) == {"unit.balance": 1}
    assert solution_at(m, 2, 5)["unit.outputs[product]"] == 10
    assert problem.program.boxes[0].gradient is None


def test_indexed_blocks_on_the_users_own_vars():
    m, unit = model_with("x y z w"), Unit()
    m.units = ExternalGreyBoxBlock([1, 2, 3])
    m.units[1].set_external_model(unit, inputs=[m.x, m.y], outputs=[m.z])
    m.units[2].set_external_model(unit, inputs=[m.z, m.x], outputs=[m.w])
    m.units[2].cap = pyo.Constraint(expr=m.x <= 7)
    m.units[3].deactivate()
    m.w.fix(4)
    problem = problem_of(m, m.z)
    assert (problem.names, problem.upper[0]) == (("x", "y"), 7)
    assert rows_at(problem, 2, 3)["units[2].outputs[product]"] == 12


def test_jacobians_are_passed_on():
    m = model_around(UnitWithJacobians())
    program = problem_of(m, m.unit.outputs["product"]).program
    box = pickle.loads(pickle.dumps(program)).boxes[0]
    assert box.gradient((2.0, 5.0)) == [[5, 2], [-2, 1]]


def test_an_objective_counts_as_the_models_one_objective():
    m = model_around(Cost())
    assert run(problem_of(m), 0, 0).objective == 10
    with pytest.raises(ValueError, match="2 active objectives: 'cost', 'unit'"):
        problem_of(m, m.unit.inputs["a"])


def test_threads_do_not_mix_up_their_inputs():
    problem = problem_of(model_around(Cost()))
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda a: run(problem, 3, a).objective, range(12)))
    assert values == [(a - 1) ** 2 for a in range(12)]


def test_unfinished_blocks_are_refused():
    class Unfinished(Inputs):
        def output_names(self):
            return ["out"]

    with pytest.raises(ValueError, match="'unit' must implement evaluate_outputs"):
        problem_of(model_around(Unfinished()), 0)
    with pytest.raises(ValueError, match="'unit' is empty"):
        problem_of(model_around(None), 0)
