import itertools
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle.evaluation.journal import identity
from tests.evaluation.support import (
    Counted,
    ask,
    bowl,
    chain_of,
    drive,
    fle,
    launch,
    model_of,
    rows,
    words,
)
from tests.plain import problem_of, solve


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


def valley(x):
    if x[0] > 3:
        raise ArithmeticError("diverged")
    return (1 - x[0]) ** 2 + 50 * (x[1] - x[0] ** 2) ** 2


def keep_lines(journal, count):
    journal.write_bytes(b"".join(journal.read_bytes().splitlines(keepends=True)[:count]))


KILLED = """
    import os, signal, time
    import pyomo.environ as pyo
    import pyomo_fle

    solver, workers, journal, fatal = sys.argv[1:]
    solving_process = os.getpid()

    def simulate(x, y):
        if fatal == "yes" and open(journal).read().count('"calls"') >= 12:
            os.kill(solving_process, signal.SIGKILL)
            time.sleep(600)
        with open(journal + ".calls", "a") as file:
            print(f"{x!r},{y!r}", file=file)
        return (1 - x) ** 2 + 5 * (y - x**2) ** 2

    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1), pyo.Var(initialize=1)
    m.f = pyo.ExternalFunction(simulate)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    options = {"workers": workers, "journal": journal, "max_evaluations": 40}
    results = pyo.SolverFactory(solver).solve(m, options=options)
    print(results.solver.replayed, m.x.value, m.y.value)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
@pytest.mark.parametrize(("solver", "workers"), [("fle", 1), ("fle", 2), ("fle.ipopt", 2)])
@pytest.mark.unmoved
def test_a_killed_script_loses_nothing_and_pays_for_nothing_twice(tmp_path, solver, workers):
    if solver == "fle.ipopt":
        pytest.importorskip("cyipopt")

    def script(fatal):
        with launch(tmp_path, KILLED, solver, str(workers), "run.jsonl", fatal) as process:
            return process.communicate(timeout=120)[0].split()[-3:], process.returncode

    assert script("yes")[1] == -signal.SIGKILL
    finished = (tmp_path / "run.jsonl").read_text().count('"calls"')
    paid_before = words(tmp_path / "run.jsonl.calls")
    (replayed, *point), _ = script("no")
    paid_after = words(tmp_path / "run.jsonl.calls")[len(paid_before) :]

    whole = model_of(lambda x, y: (1 - x) ** 2 + 5 * (y - x**2) ** 2, start=(-1, 1))
    with ThreadPoolExecutor(workers) as executor:
        options = {"executor": executor, "max_evaluations": 40}
        results = pyo.SolverFactory(solver).solve(whole, options=options)
    assert list(map(float, point)) == [whole.x.value, whole.y.value]
    assert int(replayed) == finished >= 12
    assert finished + len(paid_after) == results.solver.evaluations
    # Only a point whose reply was under way at the kill can be missing from the journal.
    assert len(paid_before) - finished < workers


@pytest.mark.parametrize("method", ["original", None])
def test_a_larger_budget_continues(journal, method):
    box = Counted(valley)
    solve(box, [-1.2, 1], journal=journal, method=method, max_evaluations=15)
    resumed = solve(box, [-1.2, 1], journal=journal, method=method, max_evaluations=40)
    whole = solve(valley, [-1.2, 1], method=method, max_evaluations=40)
    # The default method plans with a small budget, so its path depends on that.
    assert method is None or rows(resumed.history) == rows(whole.history)
    assert (resumed.replayed, len(box.points), resumed.evaluations) == (15, 40, 40)


def test_a_smaller_budget_keeps_the_old_best(journal):
    first = solve(valley, [-1.2, 1], journal=journal, max_evaluations=40)
    second = solve(valley, [-1.2, 1], journal=journal, max_evaluations=3)
    assert second.best.x.tolist() == first.best.x.tolist()


@pytest.mark.parametrize("threads", [0, 3])
def test_resamples_come_back_in_their_places(journal, threads):
    def noisy_run():
        seen = []

        def script(gateway):
            for resample in (False, True, False, True):
                batch = np.array([[0, 0, 0], [0, 0, 0], [1, 0, 0], [1, 1, 0]], float)
                seen.append((gateway.values(batch, resample=resample).tolist(), gateway.remaining))

        def noise(_):
            # Later points tend to finish first.
            time.sleep(0.002 * (-next(draws) % 3))
            return next(draws)

        with ThreadPoolExecutor(3) as executor:
            place = executor if threads else None
            outcome = drive(chain_of(noise, noise, noise), script, journal=journal, executor=place)
        return seen, outcome.replayed

    draws = itertools.count()
    first, _ = noisy_run()
    assert noisy_run() == (first, 11)
    keep_lines(journal, 2 + 7)
    resumed, replayed = noisy_run()
    assert (resumed[:3], resumed[3][1], replayed) == (first[:3], first[3][1], 7)
    assert noisy_run() == (resumed, 11)


@pytest.mark.parametrize("constrained", [False, True])
def test_a_noisy_search_on_workers_survives_ctrl_c_and_is_retraced(journal, constrained):
    calls, rng = [], np.random.default_rng(0)

    def simulate(x, y):
        calls.append((x, y))
        if next(turns) == 25:
            raise KeyboardInterrupt
        return bowl((x, y)) + rng.normal(0, 0.01)

    def attempt():
        model = model_of(simulate)
        if constrained:
            model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 4)
        with ThreadPoolExecutor(3) as executor:
            solver = fle(model, journal=journal, executor=executor, max_evaluations=90).solver
        return solver, (model.x.value, model.y.value)

    turns = itertools.count()
    interrupted, _ = attempt()
    assert interrupted.termination_condition == pyo.TerminationCondition.userInterrupt
    resumed, point = attempt()
    assert resumed.replayed == interrupted.evaluations
    calls.clear()
    again, same_point = attempt()
    assert (rows(again.history), same_point, calls) == (rows(resumed.history), point, [])


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"method": "pds"}, {"start": [-2, 0]}, {"release": "99"}]
)
def test_another_run_starts_from_the_old_best_and_resumes_too(journal, monkeypatch, change):
    usual = {"start": [-1.2, 1], "journal": journal, "method": "original", "max_evaluations": 30}
    first = solve(valley, **usual)
    changed = {**usual, **change}
    with monkeypatch.context() as patch:
        patch.setattr(identity, "__version__", changed.pop("release", identity.__version__))
        second = solve(valley, **changed)
        assert second.history[0].objective == first.best.objective > second.best.objective
        keep_lines(journal, -5)
        box = Counted(valley)
        assert rows(solve(box, **changed).history) == rows(second.history)
        assert len(box.points) == 5
    again = solve(valley, **usual)
    assert (rows(again.history), again.replayed) == (rows(first.history), 30)


def test_a_new_start_that_beats_the_journal_is_kept(journal):
    solve(valley, [-1.2, 1], journal=journal, max_evaluations=10)
    outcome = solve(valley, [1, 1], journal=journal, max_evaluations=3, method="original")
    assert outcome.history[2].x == pytest.approx({"x[0]": 1, "x[1]": 1})


def test_old_points_outside_new_bounds_are_no_start(journal):
    solve(bowl, [0, 0], journal=journal)
    outcome = solve(bowl, [0, 0], upper=0.5, journal=journal)
    assert max(max(row.x.values()) for row in outcome.history) == 0.5


def test_failures_are_replayed_but_a_bug_at_the_start_is_not(journal):
    with pytest.raises(ZeroDivisionError):
        solve(lambda x: 1 / 0, [0, 0], journal=journal)
    box = Counted(valley)
    for _ in range(2):
        _, outcome = ask(problem_of(box, [0, 0]), [[0, 0], [4, 0]], journal=journal)
        assert [row.failure for row in outcome.history] == [
            None,
            "f raised ArithmeticError: diverged",
        ]
    assert len(box.points) == 2


def test_a_timeout_is_replayed_until_more_time_is_allowed(journal):
    release = threading.Event()
    box = Counted(lambda x: x[0] and release.wait())

    def failures_and_calls(timeout):
        with ThreadPoolExecutor(1) as executor:
            options = {"journal": journal, "executor": executor, "evaluation_timeout": timeout}
            _, outcome = ask(problem_of(box, [0]), [[0], [1], [1]], **options)
        return outcome.failures, len(box.points)

    assert failures_and_calls(0.3) == failures_and_calls(0.3) == (1, 2)
    release.set()
    assert failures_and_calls(60) == failures_and_calls(60) == (0, 3)


def test_a_changed_param_or_fixed_var_gives_no_stale_value(journal):
    calls = []

    def simulate(x, y, centre):
        calls.append((x, y, centre))
        return (x - centre) ** 2 + (y - x) ** 2

    model = model_of(simulate)
    model.centre = pyo.Param(initialize=1, mutable=True)
    model.weight = pyo.Param(initialize=0, mutable=True)
    model.cost = model.f(model.x, model.y, model.centre) + model.weight * model.x**2

    def solution():
        model.x.value = 0
        if not model.y.fixed:
            model.y.value = 0
        fle(model, journal=journal, method="original")
        return pytest.approx(model.x.value, abs=1e-4)

    assert solution() == 1
    model.centre = 3
    assert solution() == 3
    model.weight = 2
    assert solution() == 1
    model.y.fix(5)
    assert solution() == 2
    model.y.fix(9)
    assert solution() == 3
    assert len(calls) == len(set(calls))


def test_a_driver_that_plans_with_its_budget_is_retraced_under_a_larger_one(journal):
    def heard(budget):
        seen = []

        def script(gateway):
            while gateway.remaining > 1:
                seen.append(gateway.remaining)
                gateway.value(np.array([len(seen), seen[-1]], float))

        outcome = drive(problem_of(valley, [0, 0]), script, journal=journal, max_evaluations=budget)
        return seen, outcome.replayed

    assert heard(3) == ([3, 2], 0)
    assert heard(6) == ([3, 2, 4, 3, 2], 2)
    assert heard(7) == ([3, 2, 4, 3, 2, 2], 5)
    assert heard(7) == ([3, 2, 4, 3, 2, 2], 6)
