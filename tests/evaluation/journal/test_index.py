"""A sweep's time grows with the sweep, and the journals of the releases open whole."""

import json
import shutil
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_fle
from pyomo_fle.evaluation.journal import index, lines
from tests.evaluation.support import Counted, ask, drive
from tests.models import Spy, solve
from tests.plain import problem_of


def add_run(journal, seed):
    """Ten new points, of which the second is the best."""
    points = 100 * seed + np.array([5, 0, 1, 2, 3, 4, 6, 7, 8, 9])[:, None]
    ask(problem_of(np.sum, [5]), points, journal=journal, seed=seed)


def test_each_solve_reads_its_latest_points_and_one_line_of_each_older_run(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_ENOUGH_POINTS", 20)
    for seed in range(12):
        add_run(tmp_path / "j", seed)
    monkeypatch.setattr(lines, "decode", decode := Spy(lines.decode))
    box, table = Counted(np.sum), []

    def script(gateway):
        table.extend(sample.x[0] for sample in gateway.table)
        gateway.value(np.array([107.0]))

    drive(problem_of(box, [5]), script, journal=tmp_path / "j", seed=12)
    assert table[:10] == list(range(0, 1000, 100))
    assert sorted(table[10:30]) == [*range(1000, 1010), *range(1100, 1110)]
    assert not box.points
    # The header, the lines of the last run, and the thirty points.
    assert len(decode.calls) == 1 + 11 + 30


def test_a_journal_that_changed_between_two_solves_is_read_afresh(tmp_path):
    for seed in range(3):
        add_run(tmp_path / "j", seed)
    kept = (tmp_path / "j").read_text().splitlines(keepends=True)
    (tmp_path / "j").write_text("".join(line for line in kept if '"x":[7.0]' not in line))
    box = Counted(np.sum)
    ask(problem_of(box, [5]), [[6], [7], [207]], journal=tmp_path / "j", seed=3)
    assert box.points == [(7,)]


def test_an_entry_has_its_time(tmp_path):
    began = time.time()
    add_run(tmp_path / "j", 0)
    times = [json.loads(line)["time"] for line in (tmp_path / "j").read_text().splitlines()[2:]]
    assert began - 0.001 <= min(times) <= max(times) <= time.time() + 0.001


@pytest.mark.unmoved
def test_a_sweep_of_release_246ceb0_opens_whole(tmp_path, caplog):
    journal = shutil.copy(Path(__file__).with_name("246ceb0.jsonl"), tmp_path)
    records = list(map(json.loads, Path(journal).read_text().splitlines()))
    paid = {tuple(record["x"]) for record in records if "calls" in record}
    calls = []

    def simulate(x, y):
        calls.append((x, y))
        return {"cost": (x - 1) ** 2 + 10 * (y - 2) ** 2, "load": x + y}

    simulate.__qualname__ = "simulate"
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-3, 4), initialize=2.5), pyo.Var(bounds=(-3, 4), initialize=0)
    out = pyomo_fle.black_box(simulate, ["cost", "load"], "plant")(m.x, m.y)
    m.cost, m.limit = pyo.Objective(expr=out["cost"] + m.x), pyo.Constraint(expr=out["load"] <= 4)
    assert solve(m, journal=journal, max_evaluations=0, seed=5).objective == pytest.approx(0.75)
    assert (len(paid), calls) == (27, [])
    result = solve(m, journal=journal, seed=5)
    assert result.termination_condition == pyo.TerminationCondition.optimal
    assert len(paid.intersection(calls)) <= 1 and "damaged" not in caplog.text
