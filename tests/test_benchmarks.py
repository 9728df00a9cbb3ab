"""The benchmark's one command in quick mode, and the arithmetic behind its figures."""

import json
import math
import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

FOLDER = Path(__file__).parents[1] / "examples" / "benchmarks"
EXTRA = ("cocoex", "matplotlib", "optimagic", "optiprofiler", "pybobyqa", "PyNomad")

pytestmark = pytest.mark.skipif(not all(map(find_spec, EXTRA)), reason="needs the extra [bench]")


@pytest.fixture
def suite(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    for name in ("claims", "design_solvers", "designs", "publish", "restating", "runner"):
        import_module(f"suite.{name}")
    return import_module("suite")


def record_of(suite, key, progress, returned=None):
    return suite.trial.Record(key, 1, 1.0, progress, returned, 200, 0.0, "")


@pytest.mark.slow
def test_quick_mode_runs_every_solver_and_draws_profiles(tmp_path):
    command = [sys.executable, FOLDER / "run.py", "--quick", "--plot", "--results", tmp_path]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for label in ("adaptive", "original", "FDLM", "COBYQA", "Py-BOBYQA", "NOMAD", "SLSQP"):
        assert f"| {label} " in output
    assert "crashed" not in output
    assert list(tmp_path.glob("*/*.png"))
    for path in tmp_path.glob("*/*.jsonl"):
        runs = [json.loads(line) for line in path.read_text().split("\n") if line]
        assert all(run["evaluations"] <= 5 * (run["size"] + 1) for run in runs)
        assert any(run["returned"] < run["start_value"] for run in runs)


@pytest.mark.slow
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
    assert judge.stops_at("late", keys) == 100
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


@pytest.mark.slow
def test_publishing_leaves_the_tables_that_lack_runs(suite, tmp_path):
    page = "<!-- table: more_wild -->\nold\n<!-- end -->\n<!-- table: claims -->\nold\n<!-- end -->"
    (tmp_path / "docs").mkdir()
    first, second = (tmp_path / name for name in suite.publish.PAGES)
    first.write_text(page)
    second.write_text("")
    cases, results = suite.sets.cases("more_wild"), {}
    for solver, key in suite.runner.plan(list(suite.solvers.SOLVERS), cases, None):
        results.setdefault(solver, {})[key] = record_of(suite, key, [(9, 0.0)], 0.0)
    unfinished = results | {"adaptive": dict(list(results["adaptive"].items())[1:])}
    assert suite.publish.publish(unfinished, {}, tmp_path) == ([], ["more_wild", "claims"])
    assert first.read_text() == page
    assert suite.publish.publish(results, {}, tmp_path) == (["more_wild"], ["claims"])
    published = first.read_text(encoding="utf-8")
    assert published.count("old") == 1 and "| COBYQA " in published


def test_each_published_point_is_feasible_and_has_the_best_known_value(suite):
    assert len(suite.designs.mixed_integer()) >= 10
    for entry in suite.designs.PUBLISHED:
        value, violation = entry.design.assess(entry.point)
        assert value == pytest.approx(entry.best, rel=1e-6, abs=0), entry.design.name
        assert violation < 1e-6, entry.design.name


def test_a_meter_credits_only_feasible_points_in_the_domains_and_the_budget(suite):
    (entry,) = (e for e in suite.designs.PUBLISHED if e.design.name == "Process synthesis 1")
    meter = suite.design.Meter(entry.design, factor=1)
    for point in ([0.9, 0.5], [0.0, 0.0], [1.5, 0.0]):
        meter.run(np.array(point))
    with pytest.raises(suite.design.OutOfBudget):
        meter.run(entry.point)
    assert meter.lowest(1e-6) == 3


def test_a_restated_design_is_the_same_problem(suite):
    rng = np.random.default_rng(0)
    for design in suite.designs.continuous():
        terms = suite.restating.Restatement.at_random(design.start, rng)
        x = rng.uniform(design.lower, design.upper)
        value, violation = design.assess(x)
        restated = terms.of_design(design).assess(terms.stated(x))
        assert restated == pytest.approx((terms.objective_unit * value, violation), 1e-6, 1e-9)


def test_every_ablation_replaces_a_part_that_exists_and_is_undone(suite):
    ablation = import_module("ablation")
    for ingredient, (judge, substitutes) in ablation.WITHOUT.items():
        names = {f"pyomo_fle.engine.{name}": each for name, each in substitutes.items()}
        with ablation.without(ingredient):
            assert all(resolve_name(name) is each for name, each in names.items())
        assert all(resolve_name(name) is not each for name, each in names.items())
        assert judge in ablation.JUDGES


def test_an_ablation_scores_verdicts_and_shows_what_a_part_saves(suite):
    ablation = import_module("ablation")
    score, wrong, cost = ablation.summary(list(ablation.JUDGES["Constraints"](5, 0)))
    with ablation.without("Steps without new differences"):
        assert ablation.summary(list(ablation.JUDGES["Constraints"](5, 0)))[2] > cost
    assert (score, wrong) == (100, 0)


def test_only_a_feasible_minimum_counts_as_converged(suite):
    trust = import_module("trust")
    (entry,) = (e for e in suite.designs.PUBLISHED if e.design.name == "Pressure vessel")
    design, corner = replace(entry.design, integers=()), np.array([12.450698, 6.154387, 40.319619])
    converged = [
        trust.has_converged(design, np.r_[corner * scale, 200], *trust.EXACT_LIMITS)
        for scale in (0.999, 1, 1.001)
    ]
    assert converged == [False, True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "last_row"),
    [
        ("coco.py --suites constrained --sizes 2 --every 60 --budget 25", "SLSQP"),
        ("stopping.py --tables sizes --sizes 2", "Valley"),
        ("small_budgets.py --simulators heat_pump --solvers fle cobyqa --budgets 3", "Mean"),
        ("planning_time.py --rows 30 --size 3", "30"),
        ("trust.py --sets constrained_restated --every 99", "All"),
    ],
)
def test_a_script_prints_its_table(suite, monkeypatch, capsys, command, last_row):
    monkeypatch.setattr(sys, "argv", command.split())
    import_module(command.partition(".")[0]).main()
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert last_row in rows[-1]
    assert len({row.count("|") for row in rows}) == 1
