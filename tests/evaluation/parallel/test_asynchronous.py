"""Workers that never wait."""

import json
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle.core.outcome import Status
from tests import models
from tests.evaluation.support import (
    Counted,
    chain_of,
    drive,
    eventually,
    launch,
    words,
)
from tests.plain import problem_of


class Gated(Counted):
    """The point k runs until it is let go, and then gives k. A negative one raises."""

    def __init__(self, *held):
        super().__init__(self._run)
        self.gates = {point: threading.Event() for point in held}

    def _run(self, x):
        if x[0] in self.gates:
            assert self.gates[x[0]].wait(60)
        if x[0] < 0:
            raise ArithmeticError("diverged")
        return x[0]

    def let_go(self, *points):
        for point in points or self.gates:
            self.gates[point].set()


def flow(box, script, width=3, problem=None, **options):
    with ThreadPoolExecutor(width + 1) as executor:
        options |= {"executor": executor, "workers": width, "asynchronous": True}
        outcome = drive(problem or problem_of(box, [0]), script, **options)
        box.let_go()
    if isinstance(outcome.exception, AssertionError):
        raise outcome.exception
    return outcome


def submit(gateway, *points):
    for point in points:
        gateway.submit(np.atleast_1d(point).astype(float))


def collect(gateway, count):
    samples = []
    while len(samples) < count:
        samples += gateway.collect()
    return [sample.objective for sample in samples]


def test_a_free_worker_goes_on_while_the_start_still_runs():
    box = Gated(0, 1)

    def script(gateway):
        submit(gateway, 0, 1, 2)
        assert (collect(gateway, 1), gateway.idle, gateway.remaining) == ([2], 1, 7)
        assert [x[0] for x in gateway.running] == [0, 1]
        assert gateway.values(np.array([[3.0], [4.0]])).tolist() == [3, 4]
        for point in (1, 0):
            box.let_go(point)
            assert collect(gateway, 1) == [point]
        assert (gateway.collect(), gateway.idle, list(gateway.running)) == ([], 3, [])

    outcome = flow(box, script, max_evaluations=10)
    assert [row.objective for row in outcome.history] == [2, 3, 4, 1, 0]


def test_the_budget_is_hard_and_all_that_it_paid_for_comes_in():
    box = Gated(0)

    def script(gateway):
        submit(gateway, 0, 1)
        threading.Timer(0.1, box.let_go).start()
        gateway.values(np.arange(2.0, 9.0)[:, None])

    outcome = flow(box, script, max_evaluations=4)
    assert (outcome.status, outcome.evaluations) == (Status.BUDGET_SPENT, 4)
    assert (len(box.points), outcome.best.objective) == (4, 0)


def test_a_call_that_two_running_points_share_is_made_once():
    box = Gated(5)

    def script(gateway):
        submit(gateway, [5, 1, 0], [5, 2, 0], [5, 1, 0])
        box.let_go()
        assert sorted(collect(gateway, 3)) == [11, 11, 12]

    outcome = flow(box, script, problem=chain_of(lambda value: box([value]), abs, abs))
    assert (box.points, outcome.evaluations) == ([(5,)], 2)


@pytest.mark.parametrize("start", [-1, 1])
def test_failures_beside_the_start_go_on_record_only_if_it_shows_no_bug(tmp_path, start):
    box = Gated(start)

    def script(gateway):
        submit(gateway, start, -2, 3)
        collect(gateway, 1)
        box.let_go()
        collect(gateway, 2)

    outcome = flow(box, script, journal=tmp_path / "j")
    assert isinstance(outcome.exception, ArithmeticError) == (start < 0)
    assert (tmp_path / "j").read_text().count("diverged") == outcome.failures == (start > 0)


def test_the_time_limit_does_not_wait_for_a_running_point():
    box = Gated(0)
    outcome = flow(box, lambda g: (submit(g, 0, 1), collect(g, 2)), time_limit=0.3)
    assert (outcome.status, outcome.best.objective) == (Status.OUT_OF_TIME, 1)


def test_a_point_that_hangs_fails_alone():
    box = Gated(2)
    outcome = flow(box, lambda g: (submit(g, 1, 2, 3), collect(g, 3)), evaluation_timeout=0.3)
    assert [row.x["x[0]"] for row in outcome.history if row.failure] == [2]


def test_ctrl_c_keeps_a_result_that_the_search_has_not_collected(tmp_path):
    box, futures = Gated(1, 2), []

    class Watched(ThreadPoolExecutor):
        def submit(self, *arguments):
            futures.append(super().submit(*arguments))
            return futures[-1]

    def script(gateway):
        submit(gateway, 1, 2)
        box.let_go(2)
        assert eventually(futures[1].done)
        raise KeyboardInterrupt

    with Watched(2) as executor:
        options = {"executor": executor, "asynchronous": True, "journal": tmp_path / "j"}
        outcome = drive(problem_of(box, [0]), script, **options)
        box.let_go()
    assert (outcome.status, outcome.best.objective) == (Status.INTERRUPTED, 2)
    assert json.loads((tmp_path / "j").read_text().splitlines()[-1])["objective"] == 2


def test_a_resumed_run_counts_its_record_as_spent_and_goes_on(tmp_path):
    box, options = Gated(), {"journal": tmp_path / "j", "max_evaluations": 5}
    flow(box, lambda g: (submit(g, 3, 2, 1), collect(g, 3)), **options)

    def script(gateway):
        assert (len(gateway.table), gateway.remaining, gateway.best.objective) == (3, 2, 1)
        submit(gateway, 2, 7)
        assert sorted(collect(gateway, 2)) == [2, 7]

    outcome = flow(box, script, **options)
    assert (outcome.evaluations, outcome.replayed, len(box.points)) == (4, 3, 4)


def test_without_workers_a_submitted_point_runs_at_once():
    def script(gateway):
        submit(gateway, 4)
        assert (gateway.idle, collect(gateway, 1), gateway.idle) == (0, [4], 1)

    assert drive(problem_of(Gated(), [0]), script, asynchronous=True).exception is None


@pytest.mark.parametrize("kind", ["constraint", "integer", "global"])
def test_a_solve_finds_the_optimum(kind):
    def simulate(x, y):
        time.sleep(hash((x, y)) % 10 * 2e-4)
        return models.q(x, y)

    spy = models.Spy(simulate)
    model, options, least = models.model_of(spy, bounds=(-3, 4)), {}, 0
    if kind == "constraint":
        model.disc, least = pyo.Constraint(expr=model.x[0] ** 2 <= 0.25), 0.25
    if kind == "integer":
        model.x[0].domain = pyo.Integers
    if kind == "global":
        options = {"search": "global", "max_evaluations": 120}
    with ThreadPoolExecutor(4) as executor:
        result = models.solve(model, executor=executor, asynchronous=True, **options)
    assert result.objective == pytest.approx(least, abs=1e-4)
    assert result.evaluations == len(spy.calls)
    assert kind == "global" or result.termination_condition == pyo.TerminationCondition.optimal


KILLED = """
    import os, signal, time
    import pyomo_fle

    solving_process = os.getpid()

    def simulate(x):
        if sys.argv[1] == "yes" and open("run.jsonl").read().count('"calls"') >= 8:
            os.kill(solving_process, signal.SIGKILL)
            time.sleep(600)
        with open("calls", "a") as file:
            print(str(x.tolist()).replace(" ", ""), file=file)
        return (1 - x[0]) ** 2 + 5 * (x[1] - x[0] ** 2) ** 2

    options = {"workers": 2, "asynchronous": True, "journal": "run.jsonl", "max_evaluations": 16}
    print(pyomo_fle.minimize(simulate, [-1, 1], bounds=[(-2, 2)] * 2, **options).nfev)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
def test_after_a_kill_local_workers_pay_for_nothing_that_is_on_record(tmp_path):
    def script(fatal):
        with launch(tmp_path, KILLED, fatal) as process:
            return process.communicate(timeout=120)[0], process.returncode

    assert script("yes")[1] == -signal.SIGKILL
    lines = map(json.loads, (tmp_path / "run.jsonl").read_text().splitlines())
    recorded = [line["x"] for line in lines if "calls" in line]
    before = len(words(tmp_path / "calls"))
    assert script("no") == ("16\n", 0)
    paid = list(map(json.loads, words(tmp_path / "calls")[before:]))
    assert len(recorded) + len(paid) == 16 and not any(x in recorded for x in paid)
    # Only a reply that was under way at the kill can be missing from the journal.
    assert before - len(recorded) < 2
