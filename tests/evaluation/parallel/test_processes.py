"""Real worker processes, with real crashes and signals."""

import faulthandler
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
import time
import traceback

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_fle
from pyomo_fle.core.outcome import Status
from tests.evaluation.support import (
    ask,
    drive,
    eventually,
    fle,
    is_gone,
    launch,
    model_of,
    words,
)
from tests.plain import problem_of

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
SLEEPER = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]


def hanger(pids, **keywords):
    """A function that starts a program, notes both processes, and waits for ever."""

    def hang():
        child = subprocess.Popen(SLEEPER, **keywords)
        with open(pids, "a") as file:
            print(os.getpid(), child.pid, file=file)
        child.wait()

    return hang


def all_gone(pids):
    return words(pids) and eventually(lambda: all(map(is_gone, words(pids))), 10)


def test_a_model_that_hangs_in_one_region_is_solved(tmp_path):
    hang = hanger(tmp_path / "pids", start_new_session=True)
    model = model_of(lambda x, y: hang() if y > 30 else (x - 1) ** 2 + 10 * (y - 2) ** 2)
    results = fle(model, evaluation_timeout=1, method="original")
    pyo.assert_optimal_termination(results)
    assert (model.x.value, model.y.value) == pytest.approx((1, 2), abs=1e-5)
    assert results.solver.failures == len(words(tmp_path / "pids")) / 2
    assert all_gone(tmp_path / "pids")


def test_a_model_that_kills_its_process_in_one_region_is_solved():
    model = model_of(lambda x, y: os._exit(7) if y > 30 else (x - 1) ** 2 + 10 * (y - 2) ** 2)
    results = fle(model, workers=2, method="original")
    pyo.assert_optimal_termination(results)
    assert (model.x.value, model.y.value) == pytest.approx((1, 2), abs=1e-5)
    reasons = {row.failure for row in results.solver.history}
    assert reasons == {None, "its worker process died (exit code 7)"}


@posix
def test_a_death_fails_only_its_own_point_and_leaves_no_orphan(tmp_path):
    def simulate(x):
        with open(tmp_path / "calls", "a") as file:
            print(x[0], file=file)
        if x[0] == 2:
            (tmp_path / "pids").write_text(str(subprocess.Popen(SLEEPER, close_fds=False).pid))
            faulthandler._sigsegv()
        if x[0] == 4:
            sys.exit(1)
        time.sleep(0.05)
        return x[0]

    batch = [[step] for step in range(6)]
    values, outcome = ask(problem_of(simulate, [0]), batch, batch, workers=2)
    np.testing.assert_equal(values, [[0, 1, np.nan, 3, np.nan, 5]] * 2)
    assert "SIGSEGV" in outcome.history[2].failure
    assert len(words(tmp_path / "calls")) == 6
    assert all_gone(tmp_path / "pids")


@posix
def test_a_worker_that_dies_idle_fails_no_point():
    def script(gateway):
        pid = int(gateway.value(np.zeros(1)))
        os.kill(pid, signal.SIGKILL)
        # It looks dead before its last thread has ended, but only then can its parent tell.
        os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        gateway.value(np.ones(1))

    outcome = drive(problem_of(lambda x: os.getpid(), [0]), script, evaluation_timeout=60)
    assert (outcome.evaluations, outcome.failures) == (2, 0)


def test_each_point_has_its_own_noise_whichever_worker_takes_it():
    def draws(**options):
        def noise(x):
            return np.random.normal() if x[0] % 2 else random.random()  # noqa: NPY002

        return ask(problem_of(noise, [0]), [[step] for step in range(8)], **options)[0][0]

    alone = draws(evaluation_timeout=60)
    assert draws(workers=2) == alone
    assert len({*alone, *draws(evaluation_timeout=60, seed=1)}) == 16


def test_a_bug_at_the_start_comes_back_with_its_traceback_and_is_not_journalled(tmp_path):
    class Awkward(Exception):
        def __init__(self, needs, two):
            super().__init__("cannot be unpickled")

    def buggy(x, y):
        raise Awkward(1, 2)

    with pytest.raises(RuntimeError, match="Awkward: cannot be unpickled") as caught:
        fle(model_of(buggy), evaluation_timeout=60, journal=tmp_path / "run.jsonl")
    assert "raise Awkward(1, 2)" in "".join(traceback.format_exception(caught.value))
    assert "calls" not in (tmp_path / "run.jsonl").read_text()


def test_what_cannot_be_sent_is_refused_by_name():
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"black box 'f'.*lock.*ThreadPoolExecutor"):
        fle(model_of(lambda x, y: lock.locked()), workers=2)


def test_a_process_that_may_have_no_children_is_told_what_to_do(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.raises(ValueError, match=r"daemon.*ThreadPoolExecutor"):
        fle(model_of(lambda x, y: x), workers=2)


@pytest.mark.parametrize(
    ("on_arrival", "complaint"),
    [((__import__, ("no_such_module",)), "no_such_module"), ((os._exit, (9,)), "exit code 9")],
)
def test_what_cannot_be_loaded_is_an_error_and_no_failure(on_arrival, complaint):
    class Cargo:
        def __reduce__(self):
            return on_arrival

    cargo = Cargo()
    _, outcome = ask(problem_of(lambda x: id(cargo), [0]), [[0]], evaluation_timeout=60)
    assert complaint in str(outcome.exception)
    assert outcome.evaluations == 0


def test_the_time_limit_in_mid_batch_keeps_the_finished_points(tmp_path, monkeypatch):
    hang, clock = hanger(tmp_path / "pids"), time.perf_counter
    # The limit passes once both workers hang, however slow the machine is.
    monkeypatch.setattr(
        time, "perf_counter", lambda: clock() + 1e3 * (len(words(tmp_path / "pids")) == 4)
    )
    problem = problem_of(lambda x: hang() if x[0] < 0 else -x[0], [0])
    _, outcome = ask(problem, [[0], [-1], [1], [2], [-2], [3]], workers=2, time_limit=500)
    assert (outcome.status, outcome.best.objective) == (Status.OUT_OF_TIME, -2)
    assert (outcome.evaluations, outcome.failures) == (3, 0)
    assert all_gone(tmp_path / "pids")


HANGS_IN_MID_BATCH = """
    import os, re, signal, subprocess
    import pyomo.environ as pyo
    import pyomo_fle

    signal.signal(signal.SIGINT, signal.default_int_handler)

    def simulate(*x):
        if x[0] or x[3]:
            child = subprocess.Popen(["sleep", "600"])
            with open("pids", "a") as file:
                print(os.getpid(), child.pid, file=file)
            if x[3] and sys.platform == "linux":
                re.match("(a+)+$", "a" * 99 + "b")  # Never lets another thread run.
            child.wait()
        return -x[1] - 2 * x[2]

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=0)
    m.f = pyo.ExternalFunction(simulate)
    m.cost = pyo.Objective(expr=m.f(*m.x.values()))
    options = {"workers": 2, "method": "original", "journal": "run.jsonl"}
    solver = pyo.SolverFactory("fle").solve(m, options=options).solver
    print(solver.termination_condition, solver.evaluations, m.x[2].value > 0)
"""


@pytest.mark.slow
@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_signal_in_mid_batch_keeps_the_finished_points_and_leaves_no_process(tmp_path, name):
    with launch(tmp_path, HANGS_IN_MID_BATCH, start_new_session=True) as script:
        hanging = eventually(lambda: len(words(tmp_path / "pids")) == 4)
        # A terminal sends Ctrl-C to the whole process group.
        (os.killpg if name == "SIGINT" else os.kill)(script.pid, signal.Signals[name])
        assert hanging
        assert all_gone(tmp_path / "pids")
        output = script.communicate(timeout=60)[0]
    assert (tmp_path / "run.jsonl").read_text().count('"outputs":[') == 3
    assert name == "SIGKILL" or output.endswith("userInterrupt 3 True\n")


def test_minimize_takes_workers_and_a_journal(tmp_path):
    def fun(x, centre):
        return float(((x - centre) ** 2).sum())

    options = {"workers": 2, "journal": tmp_path / "run.jsonl"}
    first, second = (pyomo_fle.minimize(fun, [0, 0, 0], (2.0,), **options) for _ in range(2))
    assert first.x == pytest.approx([2, 2, 2], abs=1e-5)
    assert (second.x.tolist(), second.replayed) == (first.x.tolist(), first.nfev)
