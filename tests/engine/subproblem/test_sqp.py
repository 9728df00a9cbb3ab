"""The subproblem, on models whose one box is known exactly: `exp(x[0])`."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fle.engine.models.surrogate import Surrogate
from tests.engine.grey import variables
from tests.engine.models.support import Exponential
from tests.engine.support import context_of


def stated(start=(0, 0)):
    model, x = variables(start)
    model.f = pyo.ExternalFunction(math.exp)
    return model, x, model.f(x[0])


def proposed(model, radius=10.0, wall=None):
    context = context_of(model)
    aim, x = context.aim, context.iterate.centre.x
    if wall is not None:
        context.space.edge.add(*wall, 1.0)
    surrogate = Surrogate(context.space.layout, [Exponential([[1]])])
    return aim.propose(aim.subproblem(surrogate, x), aim.region(x, radius)), aim


@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
def test_a_sum_of_squares_is_solved_at_any_size(factor):
    model, x, output = stated()
    model.cost = pyo.Objective(expr=factor * ((output - 2) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2))
    proposal, _ = proposed(model)
    assert proposal.end.x == approx([math.log(2), math.log(2) ** 2], abs=1e-3)
    assert proposal.settled
    assert proposal.gain == approx(factor, rel=1e-4)


def test_the_region_holds_only_the_variables_that_feed_a_box():
    model, x, output = stated()
    model.cost = pyo.Objective(expr=output + (x[1] - 50) ** 2)
    assert proposed(model, radius=0.1)[0].end.x == approx([-0.1, 50], abs=1e-3)


@pytest.mark.parametrize("start", [(0, 3), (2, -1)], ids=["feasible", "infeasible"])
def test_a_binding_constraint_is_met_and_priced(start):
    model, x, output = stated(start)
    model.cost = pyo.Objective(expr=3 * x[1] - 6 * x[0])
    model.above = pyo.Constraint(expr=output - x[1] <= 0)
    model.idle = pyo.Constraint(expr=output * x[1] <= 1e3)
    proposal, aim = proposed(model)
    assert proposal.end.x == approx([math.log(2), 2], abs=1e-3)
    assert aim.multipliers == approx([3, 0], abs=1e-2)
    assert aim.binding.tolist() == [True, False]


def test_it_ends_right_on_the_kinks_of_the_algebra():
    model, x, output = stated()
    model.cost = pyo.Objective(expr=abs(output - 2) + 3 * abs(x[1] - output))
    assert proposed(model)[0].end.x == approx([math.log(2), 2], abs=1e-5)


def test_a_constraint_out_of_reach_is_approached_whatever_the_objective_says():
    model, x, output = stated()
    model.cost = pyo.Objective(expr=1e6 * (x[0] + x[1] ** 2))
    model.far = pyo.Constraint(expr=output >= 100)
    proposal, _ = proposed(model, radius=0.1)
    assert proposal.end.x[0] == approx(0.1)
    assert proposal.duals.elastic
    assert proposal.gain > 0


def test_a_linear_row_and_a_wall_both_hold():
    model, x, output = stated()
    model.cost = pyo.Objective(expr=-output - x[1])
    model.row = pyo.Constraint(expr=x[1] - x[0] <= 1)
    proposal, _ = proposed(model, wall=(np.array([1.0, 0]), np.array([0.5, 0])))
    assert proposal.end.x == approx([0.5, 1.5], abs=1e-6)
