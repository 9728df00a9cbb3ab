"""Descents that run side by side."""

import threading

import numpy as np
import pytest

from pyomo_fle.core.options import Options
from pyomo_fle.core.outcome import Stop
from pyomo_fle.engine.search.lanes import Lanes
from pyomo_fle.evaluation.evaluator import Evaluator
from tests.plain import problem_of


def side_by_side(gateway, count, work):
    lanes = Lanes(gateway)
    lanes.side_by_side(count, lambda: work(lanes))


class Wide(Evaluator):
    """It claims four workers, and notes the size of each batch."""

    def __init__(self, **options):
        super().__init__(problem_of(np.sum, [0.0]), Options(**options), lambda _: None)
        self.width, self.batches = 4, []

    def samples(self, points, *, resample=False):
        self.batches.append(len(points := list(points)))
        return super().samples(points, resample=resample)


def test_each_lane_gets_its_own_values_from_batches_that_fill_the_workers():
    gateway, numbers, answers = Wide(), iter(range(1000)), []

    def work(lane):
        for count in (1, 3, 0, 1, 5) * 3:
            asked = [next(numbers) for _ in range(count)]
            answers.append(lane.values(np.array(asked, float)[:, None]).tolist() == asked)

    side_by_side(gateway, 4, work)
    assert answers == [True] * 60
    assert sum(-(-size // 4) for size in gateway.batches) <= 120 / 4 + 2


def test_a_stop_or_an_error_ends_all_lanes():
    def endless(lane):
        while True:
            lane.value(np.array([float(lane.remaining)]))

    threads = threading.active_count()
    with pytest.raises(Stop, match="evaluations are spent"):
        side_by_side(Wide(max_evaluations=10), 3, endless)
    with pytest.raises(ZeroDivisionError):
        side_by_side(Wide(), 3, lambda lane: 1 / lane.value(np.zeros(1)))
    assert threading.active_count() <= threads
