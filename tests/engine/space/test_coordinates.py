import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fle.engine.space.coordinates import Coordinates, can_bind
from tests.engine.grey import variables
from tests.engine.support import differences, problem_of

ANCHOR = np.array([0.7, 2.0, 1.3, 0.4])
KINDS = pytest.mark.parametrize(
    ("held", "logarithmic"),
    [([1], []), ([], [0, 2]), ([1], [0, 3]), ([0, 3], [2])],
    ids=["held", "logarithmic", "both", "one of two"],
)


def coordinates_of(held, logarithmic):
    model, x = variables(ANCHOR, (1e-3, 7e3))
    model.f = pyo.ExternalFunction(lambda a, b: a * b)
    output = model.f(x[0], x[1] * x[2])
    model.cost = pyo.Objective(expr=output**2 * x[0] + x[2] ** 3 * x[3] + abs(x[3] - x[1] * x[0]))
    model.curve = pyo.Constraint(expr=pyo.sin(x[0] * x[2]) + output * x[3] <= 4)
    masks = (np.isin(range(4), places) for places in (held, logarithmic))
    return Coordinates(problem_of(model), ANCHOR, *masks)


@KINDS
def test_the_restated_derivatives_match_differences(held, logarithmic):
    algebra, rng = coordinates_of(held, logarithmic).problem.algebra(), np.random.default_rng(0)
    columns, weights = rng.uniform(0.2, 1, algebra.shape[1]), rng.standard_normal(algebra.shape[0])
    jacobian = algebra.jacobian(columns).toarray()
    assert jacobian == approx(differences(algebra.values, columns), abs=1e-6)
    bends = differences(lambda at: weights @ algebra.jacobian(at), columns)
    assert algebra.hessian(columns, weights).toarray() == approx(bends, abs=1e-6)
    assert not jacobian[algebra.pattern.toarray() == 0].any()
    elsewhere = algebra.jacobian(columns + 0.3).toarray()
    assert elsewhere[algebra.affine] == approx(jacobian[algebra.affine])


@KINDS
def test_the_restated_values_are_the_users(held, logarithmic):
    coordinates = coordinates_of(held, logarithmic)
    point = coordinates.problem.start + 0.3
    restated, user = (
        algebra.values(algebra.lift(x, lambda site, arguments: (1.7,)))[:2]
        for algebra, x in [
            (coordinates.problem.algebra(), point),
            (coordinates.user.algebra(), coordinates.to_user(point)),
        ]
    )
    assert restated == approx(user)


@KINDS
def test_points_convert_both_ways_and_the_start_and_the_bounds_exactly(held, logarithmic):
    coordinates = coordinates_of(held, logarithmic)
    problem, free = coordinates.problem, coordinates.free
    point = problem.start + 0.3
    assert coordinates.from_user(coordinates.to_user(point)) == approx(point)
    assert coordinates.to_user(problem.start).tolist() == ANCHOR.tolist()
    assert set(coordinates.to_user(problem.lower)[free]) == {1e-3}
    assert set(coordinates.to_user(problem.upper)[free]) == {7e3}
    rates = differences(coordinates.to_user, point)[free].diagonal()
    assert coordinates.stretch(point) == approx(rates)


def test_a_point_one_digit_inside_a_logarithmic_bound_is_inside_the_users():
    kind = coordinates_of([], [0, 1, 2, 3])
    for anchor in np.random.default_rng(0).uniform(0.1, 5e3, (100, 4)):
        coordinates = kind.anchored_at(anchor)
        for bound in (coordinates.problem.lower, coordinates.problem.upper):
            x = coordinates.to_user(np.nextafter(bound, 0))
            assert 1e-3 <= x.min() <= x.max() <= 7e3


def test_a_box_is_modelled_in_the_logarithm_of_a_logarithmic_argument():
    coordinates, calls = coordinates_of([], [0]), []
    point = coordinates.from_user(np.array([7.0, 2, 3, 1]))
    coordinates.problem.algebra().lift(point, lambda _, arguments: calls.append(arguments) or (0,))
    assert calls == [approx((math.log(10), 6))]


def test_held_variables_move_into_the_limits_of_the_rows_that_can_bind():
    model, x = variables([1, 2, 3], (0, 5))
    model.cost = pyo.Objective(expr=sum(each**2 for each in x))
    model.idle = pyo.Constraint(expr=x[0] - x[1] <= 5)
    model.total = pyo.Constraint(expr=x[0] + 2 * x[1] + 3 * x[2] <= 20)
    user = problem_of(model)
    coordinates = Coordinates(user, user.start, np.array([False, True, False]), np.zeros(3, bool))
    assert can_bind(user).tolist() == [False, True]
    assert coordinates.problem.matrix.toarray().tolist() == [[1, 3]]
    assert coordinates.problem.linear.upper.tolist() == [16]
    assert coordinates.contains(np.array([0.0, 2, 0]))
    assert not coordinates.contains(np.array([1.0, 2.5, 3]))
