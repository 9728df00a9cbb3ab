"""The benchmark's one command in quick mode, and the arithmetic behind its figures."""

import json
import math
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[1] / "examples" / "benchmarks"
EXTRA = ("matplotlib", "optimagic", "optiprofiler", "pybobyqa", "PyNomad")

pytestmark = pytest.mark.skipif(not all(map(find_spec, EXTRA)), reason="needs the extra [bench]")


@pytest.fixture
def suite(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    for name in ("claims", "publish", "runner"):
        import_module(f"suite.{name}")
    return import_module("suite")


def record_of(suite, key, progress, returned=None):
    return suite.trial.Record(key, 1, 1.0, progress, returned, 200, 0.0, "")


def test_quick_mode_runs_every_solver_and_draws_profiles(tmp_path):
    command = [sys.executable, FOLDER / "run.py", "--quick", "--plot", "--results", tmp_path]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for label in ("adaptive", "original", "FDLM", "COBYQA", "Py-BOBYQA", "NOMAD"):
        assert f"| {label} " in output
    assert "crashed" not in output
    assert list(tmp_path.glob("*/*.png"))
    for path in tmp_path.glob("*/*.jsonl"):
        runs = [json.loads(line) for line in path.read_text().split("\n") if line]
        assert all(run["evaluations"] <= 5 * (run["size"] + 1) for run in runs)
        assert any(run["returned"] < run["start_value"] for run in runs)


def test_a_run_resumes_after_a_kill_and_a_solver_can_be_forgotten(suite, tmp_path):
    store = suite.store.Store(tmp_path, suite.store.Budget(5))
    jobs = suite.runner.plan(["nelder_mead"], suite.sets.cases("failing"), largest_size=2)
    suite.runner.run_missing(jobs[:3], store, cores=1)
    path = store.folder / "nelder_mead.jsonl"
    path.write_text(path.read_text()[:-20])
    survivors = store.load()["nelder_mead"]
    suite.runner.run_missing(jobs, store, cores=1)
    records = store.load()["nelder_mead"]
    assert len(survivors) == 2
    assert list(records) == [key for _, key in jobs]
    assert all(records[key] == record for key, record in survivors.items())
    store.forget("nelder_mead", set(survivors))
    assert set(store.load()["nelder_mead"]) == set(records) - set(survivors)


def test_a_solver_is_stopped_at_its_budget_and_scored_without_the_noise(suite):
    def greedy(task):
        for step in range(100):
            task.objective(task.start - step)

    case = suite.carry_over.gaussian(suite.case.Case.unbounded("line", lambda x: x[0], [9.0]))
    record = suite.trial.run_trial(greedy, case, budget=3)
    assert record.progress == [(1, 9.0), (2, 8.0), (3, 7.0)]
    assert (record.evaluations, record.returned) == (3, 7.0)


def test_scores_follow_the_convergence_test_on_shared_cases(suite):
    early = [record_of(suite, f"smooth/{name}", [(50, 0.0)], 0.0) for name in "abc"]
    late = [record_of(suite, "smooth/a", [(4, 1e-3), (51, 1e-6)]), record_of(suite, "smooth/b", [])]
    runs = {"early": early, "late": late}
    judge = suite.scores.Judge({name: {r.key: r for r in runs[name]} for name in runs})
    keys = judge.shared(runs, "smooth")
    assert keys == ["smooth/a", "smooth/b"]
    assert judge.score("early", keys) == suite.scores.Score(100, 100, 100)
    assert judge.score("late", keys) == suite.scores.Score(0, 50, 0)
    assert judge.ratios(list(runs), keys, 1e-2)["late"].tolist() == [1, math.inf]
    claim = suite.claims.Claim("", ("smooth",), ("late",), ("early",), efficiency=True)
    assert suite.claims.assess(judge, claim)[1] == "Not confirmed"


@pytest.mark.parametrize(("name", "arguments"), [("BARD", ()), ("SINQUAD", (12,))])
def test_cutest_values_are_those_of_the_package(suite, name, arguments):
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    case, reference = suite.cutest.load(name, *arguments), s2mpj_load(name, *arguments)
    for x in np.random.default_rng(0).uniform(-3, 3, (5, case.size)):
        assert case.true_value(x) == pytest.approx(reference.fun(x), rel=1e-12)


def test_publishing_replaces_only_the_marked_tables(suite):
    page = "Before\n<!-- table: claims -->\nold\n<!-- end -->\nAfter"
    filled = suite.publish.fill(page, {"claims": "new"})
    assert filled == "Before\n<!-- table: claims -->\n\nnew\n\n<!-- end -->\nAfter"
    assert suite.publish.fill(filled, {"claims": "new"}) == filled
