"""A program in a solve: with rounded fields, workers, timeouts and a journal."""

import re
import runpy
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

from tests.external.support import BOWL, Simulator, solve
from tests.models import needs_ipopt

# The noise is measured by running a point this often at most.
MOST_REPEATS = 4


def test_four_digit_fields_are_searched_and_loaded_as_written(tmp_path):
    simulator = Simulator(tmp_path, template="{{ x:10.4g }} {{ y:10.4g }}")
    m = simulator.model()
    m.total = pyo.Constraint(expr=m.x + m.y <= 3.2005)
    solver = solve(m)
    assert solver.termination_condition == "optimal"
    assert (m.x.value, m.y.value) == approx((0.95, 2.25), abs=0.02)
    written = [tuple(map(float, text.split())) for text in simulator.inputs]
    assert written == [tuple(row.x.values()) for row in solver.history]
    assert (m.x.value, m.y.value) in written
    assert max(map(sum, written)) <= 3.2005
    assert sum(count - 1 for count in Counter(written).values()) <= MOST_REPEATS
    assert simulator.kept == []


@pytest.mark.parametrize(
    ("solver", "options"),
    [("fle", {"method": "bfgs_fd"}), pytest.param("fle.ipopt", {}, marks=needs_ipopt)],
)
def test_methods_that_rest_on_small_differences_refuse_a_rounded_var(tmp_path, solver, options):
    simulator = Simulator(tmp_path, template="{{ x }} {{ y:.4g }}")
    with pytest.raises(ValueError, match="rounds the Var 'y'"):
        pyo.SolverFactory(solver).solve(simulator.model(), options=options)
    assert not simulator.inputs


def test_a_first_run_that_fails_shows_what_the_program_printed(tmp_path):
    simulator = Simulator(tmp_path, "print('line 3: unknown card'); sys.exit('no licence')")
    with pytest.raises(RuntimeError, match=r"(?s)exit code 1.*no licence.*line 3: unknown card"):
        solve(simulator.model())


def test_a_later_failure_is_in_the_history_with_its_directory(tmp_path):
    simulator = Simulator(tmp_path, f"if (x, y) != (3, 4): sys.exit('singular matrix')\n{BOWL}")
    failures = [row for row in solve(simulator.model(), max_evaluations=5).history if row.failure]
    assert failures
    for row in failures:
        assert re.search(r"(?s)exit code 1.*singular matrix", row.failure)
        directory = Path(re.search("is kept: (.*)", row.failure)[1])
        assert [*map(float, (directory / "in.txt").read_text().split())] == [*row.x.values()]


HANGS = f"""
if x != 3 or y != 4:
    import subprocess
    print('stuck in the mesher', file=sys.stderr, flush=True)
    beat = "import time\\nwhile True: open('beat', 'a').write('.'); time.sleep(0.01)"
    subprocess.run([sys.executable, "-S", "-c", beat])
{BOWL}
"""


@pytest.mark.parametrize("on_threads", [False, True], ids=["workers", "executor"])
def test_a_timeout_ends_the_program_and_its_children_and_keeps_the_directory(tmp_path, on_threads):
    simulator = Simulator(tmp_path, HANGS)
    m = simulator.model()
    m.x.value = 4
    with ThreadPoolExecutor(1) as threads:
        options = {"executor": threads} if on_threads else {}
        (row,) = solve(m, evaluation_timeout=1.5, max_evaluations=1, **options).history
    (directory,) = simulator.kept
    assert "evaluation_timeout" in row.failure
    assert str(directory) in row.failure
    assert "stuck in the mesher" in row.failure
    beats = (directory / "beat").read_text()
    time.sleep(0.1)
    assert (directory / "beat").read_text() == beats


def test_a_journal_serves_the_same_program_and_refuses_a_changed_one(tmp_path):
    options = {"journal": tmp_path / "journal.jsonl", "max_evaluations": 4}
    (library := tmp_path / "parts.lib").write_text("1")
    for _ in range(2):
        simulator = Simulator(tmp_path, files=[library])
        solve(simulator.model(), **options)
        assert len(simulator.inputs) == 4
    changes = [{"template": "{{ y }} {{ x }}"}, {"body": BOWL + " "}, {"outputs": {"f": r"\d+"}}]
    for change in changes:
        with pytest.raises(ValueError, match="belongs to another problem"):
            solve(Simulator(tmp_path, files=[library], **change).model(), **options)
    library.write_text("2")
    with pytest.raises(ValueError, match="belongs to another problem"):
        solve(Simulator(tmp_path, files=[library]).model(), **options)


@pytest.mark.slow
def test_the_example_tunes_an_amplifier_in_ngspice_and_pays_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = str(Path(__file__).parents[2] / "examples" / "external_program.py")
    first, second = runpy.run_path(script), runpy.run_path(script)
    solver, m = first["solver"], first["model"]
    assert solver.termination_condition == "optimal"
    assert solver.objective > 6.3e6
    assert pyo.value(m.gain.body) >= 20 - 1e-6
    assert pyo.value(m.bandwidth) == approx(solver.objective, rel=1e-3)
    assert all(var.value == float(f"{var.value:.4g}") for var in m.component_data_objects(pyo.Var))
    points = Counter(tuple(row.x.values()) for row in solver.history)
    assert points.total() - len(points) <= MOST_REPEATS
    assert second["solver"].replayed == solver.evaluations
