import math
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.problem import Constraints
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.evaluation.incumbent import Incumbent
from tests.plain import problem_of

LIMITS = np.array([5.0, 3e-9, 0.0])
ROWS = Constraints(("volts", "farads", "gap"), np.full(3, -np.inf), LIMITS)


def ranking(tolerance=1e-6):
    return Ranking(replace(problem_of(sum, np.zeros(1)), nonlinear=ROWS), tolerance)


def sample(objective, misses=(0, 0, 0), x=0.0):
    bodies = LIMITS + misses
    return Sample(np.array([x]), objective, bodies, violation=ROWS.violations(bodies).max())


def test_the_tolerance_shrinks_with_a_small_limit_until_it_is_relaxed():
    order, slipping = ranking(), sample(1.0, (0, 1e-9, 0))
    assert order.is_feasible(sample(1.0, (9e-7, 1e-13, 9e-7)))
    assert not order.is_feasible(slipping)
    assert order.relax() and order.is_feasible(slipping) and not order.relax()


def test_a_wider_tolerance_widens_every_row():
    assert ranking(1e-3).is_feasible(sample(1.0, (9e-4, 1e-10, 9e-4)))


def test_feasible_points_come_first_and_failed_ones_last():
    points = [sample(1.0), sample(2.0), sample(0.0, (1e-3, 0, 0)), sample(-1.0, (0, 1e-7, 0))]
    points.append(Sample(np.zeros(1), math.nan))
    assert sorted(points[2:] + points[:2], key=ranking().key) == points


def test_a_margin_counts_only_between_feasible_points():
    order = ranking()
    assert not order.is_better(sample(1.0), sample(1.5), by=0.5)
    assert order.is_better(sample(1.0), sample(1.6), by=0.5)
    assert order.is_better(sample(9.0), sample(0.0, (1, 0, 0)), by=100.0)


@given(st.lists(st.tuples(st.floats(-9, 9), st.sampled_from([0, 1e-7, 1, 2])), min_size=1))
def test_the_best_point_is_the_first_in_the_ranking(draws):
    points, best = [sample(value, (miss, 0, 0)) for value, miss in draws], Incumbent(ranking())
    for point in points:
        best.offer(point)
    assert best.sample is min(points, key=ranking().key)


def test_an_estimate_revises_only_the_points_that_it_speaks_for():
    best, elsewhere = Incumbent(ranking()), sample(2.0, x=1.0)
    best.offer(elsewhere)
    best.offer(sample(1.0))
    best.nominate(estimate := sample(2.1), 0.5, lambda each: each.x[0] == 0)
    assert best.sample is estimate
    best.nominate(sample(7.0), 0.5, lambda each: each.x[0] == 0)
    assert best.sample is elsewhere
