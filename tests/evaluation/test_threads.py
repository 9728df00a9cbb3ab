from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pyomo_fle.engine.steps.values import ValuesStep
from tests.models import model_of, q, solve


def blas_threads():
    return {entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"}


@pytest.mark.parametrize("error", [None, KeyboardInterrupt])
def test_the_solver_takes_one_thread_and_leaves_the_user_theirs(monkeypatch, error):
    seen, take = {"solver": set(), "user": set()}, ValuesStep.take

    def spied_take(step, context):
        seen["solver"] |= blas_threads()
        return take(step, context)

    def box(x, y):
        seen["user"] |= blas_threads()
        if error and seen["solver"]:
            raise error
        return q(x, y)

    monkeypatch.setattr(ValuesStep, "take", spied_take)
    with threadpool_limits(2, user_api="blas"):
        users = blas_threads()
        solve(
            model_of(box), max_evaluations=9, callback=lambda _: seen["user"].update(blas_threads())
        )
        assert blas_threads() == seen["user"] == users
    assert seen["solver"] <= {1}


def test_solves_in_threads_leave_the_users_setting_and_the_means_to_change_it():
    seen = set()

    def box(x, y):
        seen.update(blas_threads())
        return q(x, y)

    def limited():
        with threadpool_limits(1, user_api="blas"):
            return blas_threads()

    def set_in_a_thread_that_ends(count):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, count, "blas").result()

    before = max(blas_threads())
    set_in_a_thread_that_ends(2)
    try:
        users = blas_threads()
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda count: solve(model_of(box), max_iter=count, method="pds"), [2, 5]))
            solve(model_of(box), max_iter=1, method="pds")
            assert blas_threads() == seen == users
            assert pool.submit(limited).result() == {1}
    finally:
        set_in_a_thread_that_ends(before)
