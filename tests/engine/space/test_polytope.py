import numpy as np
from hypothesis import given, settings
from pytest import approx

from tests.engine.space.support import polytope_of, simplex
from tests.engine.support import generators


@settings(max_examples=15)
@given(generators)
def test_a_point_within_the_bounds_is_projected_onto_the_nearest_feasible_one(rng):
    matrix, inside = rng.standard_normal((3, 4)), rng.uniform(-1, 1, 4)
    bodies = matrix @ inside
    least, most = bodies + np.array([[0, -np.inf, -1], [0, 0.2, 0.5]])
    polytope = polytope_of(matrix, least, most, -1, 1)
    far, other = rng.uniform(-1, 1, (2, 4))
    nearest = polytope.project(far)
    assert np.abs(nearest).max() <= 1
    assert matrix @ nearest == approx(np.clip(matrix @ nearest, least, most), rel=0, abs=1e-12)
    for feasible in (inside, polytope.project(other)):
        assert (far - nearest) @ (feasible - nearest) <= 1e-6


def test_a_feasible_point_is_left_as_it_is():
    x = np.array([0.1, 0.2, 0.7])
    assert simplex().project(x).tolist() == simplex().repair(x).tolist() == x.tolist()


def test_a_repair_leaves_variables_on_their_bounds():
    polytope, near = simplex(), np.array([0, 0.4, 0.6 + 1e-7])
    repaired = polytope.repair(near)
    assert (polytope.contains(near), polytope.contains(repaired)) == (False, True)
    assert repaired[0] == 0
    assert repaired == approx(near, abs=1e-6)


def test_two_inequalities_that_meet_are_an_equality():
    polytope = polytope_of([[1, 1], [-2, -2], [1, -1]], -np.inf, [1, -2, 5])
    assert polytope.equalities.tolist() == [0, 1]
    assert polytope.centre.sum() == approx(1)


def test_a_row_can_pin_variables_to_their_bounds():
    polytope = polytope_of([[1, 1, 0]], -np.inf, 0, lower=0, upper=1)
    assert polytope.upper.tolist() == [0, 0, 1]
    assert polytope.axes(np.ones(3)).directions.tolist() == [[0, 0, 1]]


def test_the_axes_span_the_moves_that_keep_the_equalities_though_one_repeats():
    matrix, units = np.array([[1, 2, 0, 1], [0, 1, 1, 0], [1, 3, 1, 1]]), np.array([1, 10, 0.1, 3])
    variables, directions = polytope_of(matrix, 0, 0).axes(units)
    assert directions[:, variables] == approx(np.eye(2))
    assert (directions * units) @ matrix.T == approx(0, abs=1e-12)


def test_the_tangent_drops_the_part_across_an_equality():
    assert simplex().tangent(np.eye(3), np.ones(3)) == approx(np.eye(3) - 1 / 3)


def test_room_ends_at_the_nearest_side_and_a_parallel_side_is_no_limit():
    polytope = polytope_of([[1, 1]], -np.inf, 1, lower=[-2, -np.inf])
    ahead, behind = polytope.rooms(np.zeros(2), np.array([[1.0, 0], [0, 2], [1, -1]]))
    assert ahead == approx([1, 0.5, np.inf])
    assert behind == approx([2, np.inf, 2])


def test_only_rows_that_a_step_could_meet_are_within_reach():
    polytope = polytope_of([[1, 1], [1, -1]], -np.inf, [0.1, 5])
    assert polytope.within_reach(np.zeros(2), np.full(2, 0.1)).tolist() == [0]


def test_a_short_step_inward_leaves_a_vertex_on_every_side():
    vertex = np.array([1.0, 0, 0])
    inside = vertex + simplex().inward(vertex, np.full(3, 0.01))
    assert inside.sum() == approx(1)
    assert 0.005 < inside.min() <= np.abs(inside - vertex).max() < 0.05
