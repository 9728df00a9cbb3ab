import multiprocessing
import os
import random
import threading
import time
import traceback
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from pyomo_fle.core.outcome import Status
from tests.evaluation.support import ask, bowl, chain_of, drive, fle, model_of, rows
from tests.plain import problem_of, solve


@pytest.fixture(scope="module")
def dask():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # The scheduler serves HTTP even with no dashboard, by default on a fixed port.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client.get_executor()


def width_with(**options):
    widths = []
    drive(problem_of(bowl, [0, 0]), lambda gateway: widths.append(gateway.width), **options)
    return widths[0]


def test_results_do_not_depend_on_the_order_of_finishing():
    def history(seed):
        delays = random.Random(seed)

        def slow(value):
            time.sleep(delays.uniform(0, 0.003))
            return round(value, 1)

        batches = np.random.default_rng(0).integers(0, 9, (3, 12, 3))
        with ThreadPoolExecutor(4) as executor:
            values, outcome = ask(chain_of(slow, slow, slow), *batches, executor=executor)
        assert values == (batches @ [2, 1, 1]).tolist()
        return rows(outcome.history)

    assert history(1) == history(2) == history(3)


def test_points_really_run_at_once():
    barrier = threading.Barrier(4, timeout=30)
    problem = problem_of(lambda x: x[0] and barrier.wait(), [0])
    with ThreadPoolExecutor(4) as executor:
        values, _ = ask(problem, [[0]], [[1], [2], [3], [4]], executor=executor)
    assert sorted(values[1]) == [0, 1, 2, 3]


def test_the_width_is_the_executors_unless_workers_is_given():
    with ThreadPoolExecutor(5) as executor:
        assert (width_with(executor=executor), width_with(executor=executor, workers=2)) == (5, 2)


def test_any_executor_serves():
    class Immediate(Executor):
        def submit(self, function, *arguments):
            future = Future()
            future.set_result(function(*arguments))
            return future

    assert solve(bowl, [0, 0], executor=Immediate()).best.x == pytest.approx([1, 2], abs=1e-5)


def test_threads_need_no_pickling_and_leave_global_generators_alone():
    lock, state = threading.Lock(), random.getstate()

    def simulate(x, y):
        with lock:
            return (x - 1) ** 2 + 10 * (y - 2) ** 2

    model = model_of(simulate)
    with ThreadPoolExecutor(3) as executor:
        fle(model, executor=executor)
        assert executor.submit(int).result() == 0
    assert (model.x.value, model.y.value) == pytest.approx((1, 2), abs=1e-5)
    assert random.getstate() == state


def test_a_hung_thread_fails_its_point_and_blocks_no_other():
    release = threading.Event()
    problem = problem_of(lambda x: release.wait() if x[0] < 0 else x[0], [0])
    with ThreadPoolExecutor(1) as executor:
        batch = [[0], [-1], [1], [2], [-1]]
        values, outcome = ask(problem, batch, executor=executor, workers=3, evaluation_timeout=0.5)
    release.set()
    np.testing.assert_equal(values, [[0, np.nan, 1, 2, np.nan]])
    assert (outcome.evaluations, outcome.failures) == (4, 1)


def test_a_broken_executor_ends_the_run_with_its_best_point():
    problem = problem_of(lambda x: os._exit(1) if x[0] > 1 else -x[0], [0])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        _, outcome = ask(problem, [[0], [1], [2]], executor=executor)
    assert (outcome.status, outcome.best.objective) == (Status.ERROR, -1)
    assert "workers=N" in outcome.message


def test_dask_solves_a_model(dask):
    model = model_of(lambda x, y: (x - 1) ** 2 + 10 * (y - 2) ** 2)
    fle(model, executor=dask, target=1e-8)
    assert (model.x.value, model.y.value) == pytest.approx((1, 2), abs=1e-3)
    assert width_with(executor=dask) == 2


def test_dask_resamples_afresh_and_repeatably(dask):
    def draws():
        found = []

        def script(gateway):
            found.extend(gateway.values([np.zeros(1)] * 5, resample=True))

        drive(problem_of(lambda x: np.random.normal(), [0]), script, executor=dask)  # noqa: NPY002
        return found

    assert len(set(draws())) == 5
    assert draws() == draws()


def test_dask_brings_back_the_users_traceback(dask):
    def buggy(x, y):
        return {}["missing"]

    with pytest.raises(KeyError) as caught:
        fle(model_of(buggy), executor=dask)
    assert "in buggy" in "".join(traceback.format_exception(caught.value))


def test_dask_refuses_what_cannot_be_sent(dask):
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"black box 'f'.*ThreadPoolExecutor"):
        fle(model_of(lambda x, y: lock.locked()), executor=dask)


def test_a_point_that_kills_its_dask_worker_fails(dask):
    problem = problem_of(lambda x: os._exit(1) if x[0] == 1 else x[0], [0])
    values, _ = ask(problem, [[0]], [[1]], [[2]], executor=dask)
    np.testing.assert_equal(values, [[0], [np.nan], [2]])


def test_a_first_call_that_misses_its_threads_state_under_a_timeout_gets_a_hint():
    state = threading.local()
    with ThreadPoolExecutor(1, initializer=setattr, initargs=(state, "licence", 1)) as executor:
        problem = problem_of(lambda x: state.licence, [0])
        assert ask(problem, [[0]], executor=executor)[1].exception is None
        _, outcome = ask(problem, [[0]], executor=executor, evaluation_timeout=60)
    assert isinstance(outcome.exception, AttributeError)
    assert "a thread of its own" in str(outcome.exception)
