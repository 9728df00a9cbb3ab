import math

import numpy as np
import pytest

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine.evidence.archive import Archive
from tests.engine.support import context_at


def points(*places):
    return np.array(places, float)[:, None]


def kept(archive):
    return [record.x[0] for record in archive.records]


def test_models_get_each_working_point_once_and_no_mere_glance():
    archive = context_at(lambda x: x[0] if x[0] < 5 else math.nan, [0]).archive
    archive.evaluate(points(1, 1, 9, 0))
    glanced = archive.glance(points(2))
    assert kept(archive) == [0, 1]
    archive.keep(glanced)
    assert kept(archive) == [0, 1, 2]


def test_a_repeat_with_another_value_is_a_second_opinion():
    rng = np.random.default_rng(0)
    archive = context_at(lambda x: rng.random(), [0]).archive
    archive.evaluate(points(0, 0), resample=True)
    assert kept(archive) == [0, 0, 0]


def test_points_are_clipped_to_the_bounds():
    archive = context_at(sum, [0], (-1, 1)).archive
    assert [record.objective for record in archive.evaluate(points(-7, 7))] == [-1, 1]


def test_the_best_is_the_lowest_feasible_point_even_if_only_glanced_at():
    archive = context_at(lambda x: (-x[0], x[0] - 2), [0], limits=1).archive
    archive.glance(points(1, 3, 0.5))
    assert archive.best.x == [1]


def test_a_later_descent_starts_with_the_points_of_an_earlier_one():
    context, shared = context_at(sum, [0]), []
    Archive(context.space, context.gateway, shared).evaluate(points(1, 2))
    later = Archive(context.space, context.gateway, shared)
    assert (kept(later), later.count, later.best) == ([1, 2], 0, None)


def test_a_probe_leaves_the_label_of_the_step():
    context = context_at(sum, [0])
    context.gateway.step = StepKind.FULL
    context.archive.probe(points(1))
    assert context.gateway.step is StepKind.FULL


def test_a_box_that_fails_even_at_the_best_point_has_an_outage():
    values = iter([1.0])
    archive = context_at(lambda x: next(values, math.nan), [0]).archive
    with pytest.raises(Stop, match="stopped working") as stop:
        for point in points(*range(1, 50)):
            archive.evaluate([point])
    assert stop.value.status is Status.ERROR


def test_a_wide_failing_region_is_no_outage():
    archive = context_at(lambda x: math.nan if x[0] else 1.0, [0]).archive
    assert all(archive.evaluate([point])[0].failed for point in points(*range(1, 50)))
