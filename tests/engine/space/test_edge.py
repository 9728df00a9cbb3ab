import numpy as np
from pytest import approx

from pyomo_fle.engine.space.edge import Edge

X = np.zeros(2)


def walled():
    """At x[0] = 1."""
    edge = Edge(2)
    edge.add(np.array([1.0, 0]), np.array([1.0, 5]), 0.1)
    return edge


def test_failures_in_a_row_suggest_an_edge_until_they_are_dismissed():
    edge = Edge(2)
    for _ in range(10):
        edge.note_trial(X, failed=True)
    assert edge.latest_failure is X
    edge.dismiss()
    edge.note_trial(X, failed=True)
    assert edge.latest_failure is None


def test_stray_failures_never_do():
    edge = Edge(2)
    for trial in range(100):
        edge.note_trial(X, failed=trial % 8 == 0)
        assert edge.latest_failure is None


def test_a_wall_leaves_the_room_up_to_it_and_touches_only_points_on_it():
    edge = walled()
    assert edge.around(np.array([0.25, -3])).room == approx([0.75])
    assert len(edge.touching(X)) == 0
    assert edge.touching(np.array([1.0, -3])).tolist() == [[1, 0]]


def test_a_working_point_beyond_a_wall_removes_it():
    edge = walled()
    edge.around(np.array([1.1, 5]))
    assert len(edge) == len(edge.around(X).room) == 0
