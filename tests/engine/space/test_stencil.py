import numpy as np
import pyomo.environ as pyo
from pytest import approx

from pyomo_fle.engine.space.stencil import spread
from tests.engine.grey import variables
from tests.engine.space.support import polytope_of
from tests.engine.support import context_of, model_around
from tests.models import q

STEPS = 0.1 * np.eye(2)


def directions_of(model):
    context = context_of(model)
    return context.space.directions(context.iterate.centre) * context.space.units


def test_a_step_that_a_side_blocks_goes_the_other_way():
    base, multiples = spread(polytope_of([[1, 0]], -np.inf, 0), np.zeros(2), STEPS)
    assert (base.tolist(), multiples.tolist()) == ([0, 0], [-1, 1])


def test_at_the_tip_of_a_cone_the_steps_start_from_further_inside():
    cone = polytope_of([[1, -2], [-2, 1]], -np.inf, 0)
    base, multiples = spread(cone, np.zeros(2), STEPS)
    assert np.abs(multiples).min() > 0.3
    assert all(map(cone.contains, [base, *(base + multiples[:, None] * STEPS)]))
    assert np.abs(base).max() < 1


def test_boxes_in_a_chain_share_as_many_directions_as_one_has_inputs():
    model, x = variables(np.ones(8))
    model.f = pyo.ExternalFunction(q)
    model.cost = pyo.Objective(expr=sum(model.f(x[i], x[i + 1]) for i in range(7)))
    directions = directions_of(model)
    assert len(directions) == 2
    for first in range(7):
        assert np.linalg.svd(directions[:, first : first + 2])[1].min() > 0.2


def test_a_box_of_one_sum_needs_one_direction():
    model, x = variables(np.ones(5))
    model.f = pyo.ExternalFunction(lambda total: total**2)
    model.cost = pyo.Objective(expr=model.f(sum(x)) + sum(each**2 for each in x))
    (direction,) = directions_of(model)
    assert abs(direction.sum()) > 0.5


def test_an_equality_saves_a_direction_and_the_rest_keep_it():
    model = model_around(np.linalg.norm, [1, 1, 1])
    model.total = pyo.Constraint(expr=model.x[0] + 2 * model.x[1] + 3 * model.x[2] == 6)
    directions = directions_of(model)
    assert len(directions) == np.linalg.matrix_rank(directions) == 2
    assert directions @ [1, 2, 3] == approx(0, abs=1e-12)
