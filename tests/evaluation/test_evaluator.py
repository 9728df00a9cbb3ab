"""The gateway's contract, which holds in the solving thread and on a pool alike."""

import math
import sys
import traceback
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from pyomo_fle.core.outcome import Status
from pyomo_fle.core.program import BlackBox, Values
from pyomo_fle.evaluation import table
from tests.evaluation.support import Counted, ask, bowl, chain_of, drive, rows
from tests.plain import problem_of, solve


@pytest.fixture(params=["here", "threads"])
def place(request):
    with ThreadPoolExecutor(3) as executor:
        yield {"executor": executor} if request.param == "threads" else {}


def test_equal_points_run_once(place):
    box = Counted()
    batch = [[0, 0], [1, 2], [-0.0, 0], [1, 2], [1, 7], [1, 3]]
    values, outcome = ask(problem_of(box, [0, 0], upper=3), batch, batch, **place)
    assert values == [[41, 0, 41, 0, 10, 10]] * 2
    assert len(box.points) == outcome.evaluations == 3


def test_resamples_run_every_time_and_leave_the_cache(place):
    draws, seen = iter(range(10)), []

    def script(gateway):
        seen.append(gateway.value(np.zeros(1)))
        seen.extend(sorted(gateway.values([np.zeros(1)] * 3, resample=True)))
        seen.extend([gateway.value(np.zeros(1)), gateway.remaining])

    drive(problem_of(lambda x: next(draws), [0]), script, max_evaluations=10, **place)
    assert seen == [0, 1, 2, 3, 0, 6]


def test_a_batch_beyond_the_budget_evaluates_what_fits(place):
    box = Counted()
    batch = [[step / 10, 2] for step in range(10)]
    values, outcome = ask(problem_of(box, [0, 0]), batch, max_evaluations=5, **place)
    assert (values, outcome.status) == ([], Status.BUDGET_SPENT)
    assert sorted(box.points) == [tuple(point) for point in batch[:5]]
    assert outcome.best.x.tolist() == batch[4]


def test_known_points_are_free_when_the_budget_is_spent(place):
    batches = [[0, 0], [1, 2], [1, 2]], [[0, 0]]
    values, _ = ask(problem_of(bowl, [0, 0]), *batches, max_evaluations=2, **place)
    assert values == [[41, 0, 0], [41]]


def test_only_the_unknown_calls_of_a_point_run(place):
    f, g, h = Counted(math.floor), Counted(abs), Counted(abs)
    batch = [[0.5, 0, 0], [0, 3, 0], [0, 0, 4], [0, 3, 4], [2, 0, 0]]
    values, outcome = ask(chain_of(f, g, h), [[0, 0, 0]], batch, **place)
    assert values[1] == [0, 3, 4, 7, 4]
    assert [sorted(box.points) for box in (f, g, h)] == [
        [(0,), (0.5,), (2,)],
        [(0,), (3,)],
        [(0,), (2,)],
    ]
    assert outcome.evaluations == 4


def test_without_a_box_each_new_point_is_an_evaluation(place, tmp_path):
    class Algebra:
        boxes = sites = ()

        def run(self, x, call):
            return Values(bowl(x), (), ())

    problem = replace(problem_of(None, [0, 0]), program=Algebra())
    for replayed in (0, 2):
        _, outcome = ask(problem, [[0, 0], [1, 2], [0, 0]], journal=tmp_path / "j", **place)
        assert (outcome.evaluations, outcome.replayed) == (2, replayed)


def test_a_point_that_is_not_finite_never_reaches_a_box(place):
    box = Counted()
    values, _ = ask(problem_of(box, [0, 0]), [[math.nan, 0], [0, math.inf]], **place)
    assert np.isnan(values).all()
    assert not box.points


def test_failures_are_counted_and_the_first_is_logged(place, caplog):
    box = Counted(lambda x: [1.0, math.inf, math.nan][int(x[0])])
    values, outcome = ask(problem_of(box, [0]), [[0], [3], [1], [2], [3]], **place)
    assert np.isnan(values[0][1:]).all()
    assert (outcome.failures, len(box.points)) == (3, 4)
    assert [row.failure for row in outcome.history][2:] == ["f returned inf", "f returned nan"]
    (message,) = caplog.messages
    assert "Evaluation 2 failed: f raised IndexError" in message
    assert "The search goes on" in message


def test_a_bug_at_the_start_is_raised_before_any_other_point_runs(place):
    def buggy(x):
        raise NameError("typo")

    box = Counted(buggy)
    _, outcome = ask(problem_of(box, [0]), [[0], [1], [2]], **place)
    assert "in buggy" in "".join(traceback.format_exception(outcome.exception))
    assert (len(box.points), outcome.evaluations) == (1, 0)


def test_a_limit_with_no_value_says_so(place):
    outcome = solve(lambda x: math.nan, [0], max_evaluations=3, **place)
    assert outcome.status is Status.BUDGET_SPENT
    assert outcome.message.startswith("No point could be evaluated.")


def test_the_target_ends_a_long_batch_early(place):
    box = Counted(lambda x: -x[0])
    _, outcome = ask(problem_of(box, [0]), [[step] for step in range(50)], target=-4, **place)
    assert outcome.status is Status.TARGET_REACHED
    assert len(box.points) == outcome.evaluations <= 6


def test_the_start_is_evaluated_whatever_the_time_limit():
    _, outcome = ask(problem_of(bowl, [0, 0]), [[0, 0], [1, 2]], time_limit=1e-9)
    assert (outcome.status, outcome.best.objective) == (Status.OUT_OF_TIME, 41)


def test_a_search_of_free_points_ends():
    problem = problem_of(lambda x: 1.0, [0])
    _, outcome = ask(problem, [[0]] * 20_000)
    assert (outcome.status, outcome.evaluations) == (Status.ITERATION_LIMIT, 1)


def test_boxes_run_with_the_users_numpy_settings(place):
    with np.errstate(divide="raise"):
        _, outcome = ask(problem_of(lambda x: 1 / x[0], [1]), [[1], [0]], **place)
    assert "FloatingPointError" in outcome.history[1].failure


def test_exit_in_a_box_keeps_the_best_point():
    problem = problem_of(lambda x: sys.exit(3) if x[0] > 1 else -x[0], [0])
    _, outcome = ask(problem, [[0], [1], [2]])
    assert (outcome.exception.code, outcome.best.objective) == (3, -1)


def test_a_nested_solve_passes_ctrl_c_outward(place):
    def outer(x):
        def inner(y):
            if x[0] == 2 and y[0] != 0:
                raise KeyboardInterrupt
            return y[0] ** 2 - x[0]

        return solve(inner, [0], max_evaluations=5).best.objective

    _, outcome = ask(problem_of(outer, [0]), [[0]], [[1]], [[2]], [[3]], **place)
    assert (outcome.status, outcome.exception) == (Status.INTERRUPTED, None)
    assert (outcome.evaluations, outcome.best.objective) == (2, -1)


def test_solves_in_threads_do_not_disturb_each_other():
    def history(shift):
        return rows(solve(lambda x: bowl(x - shift), [0, 0], method="original").history)

    with ThreadPoolExecutor(4) as executor:
        assert list(executor.map(history, range(4))) == list(map(history, range(4)))


def test_derivatives_raise_only_at_first():
    problem = problem_of(bowl, [0, 0])
    problem.program.boxes[0] = BlackBox("f", None, gradient=lambda x: [[1 / x[0], 2.0]])
    seen = []
    outcome = drive(problem, lambda gateway: gateway.derivatives(0, (0.0, 0.0)))
    assert isinstance(outcome.exception, ZeroDivisionError)
    outcome = drive(problem, lambda g: seen.extend(g.derivatives(0, (x, 0.0)) for x in (1.0, 0.0)))
    np.testing.assert_equal(seen, [[[1, 2]], [[math.nan, math.nan]]])
    assert outcome.evaluations == 0


def test_a_batch_of_differences_takes_little_memory(monkeypatch):
    monkeypatch.setattr(table, "_MOST_FLOATS", 3000)
    size = 500
    points = (np.eye(1, size, index)[0] for index in range(size))
    tracemalloc.start()
    outcome = drive(problem_of(np.sum, np.zeros(size)), lambda gateway: gateway.values(points))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert outcome.evaluations == size
    assert peak < 8 * size * size / 2
