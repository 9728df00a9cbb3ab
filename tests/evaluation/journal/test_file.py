"""Journals that are torn, damaged, foreign, busy or unwritable."""

import json
import logging
import os
import shutil
import threading
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

import pyomo_fle
from pyomo_fle.core.program import BlackBox
from pyomo_fle.evaluation.journal import entries
from tests.evaluation.support import Counted, ask, bowl, chain_of, fle, launch, model_of
from tests.last_digits import but_for_last_digits
from tests.plain import problem_of, solve

POINTS = [[0, 0], [0.1, 1 / 3], [1, 2]]
VALUES = [[but_for_last_digits(bowl(point)) for point in POINTS]]


@pytest.fixture
def journal(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(entries, "time", SimpleNamespace(time=lambda: 1e9))
    path = tmp_path / "run.jsonl"
    ask(problem_of(bowl, [0, 0]), POINTS, journal=path)
    return path


def calls_on_resuming(journal):
    box = Counted()
    values, outcome = ask(problem_of(box, [0, 0]), POINTS, journal=journal)
    if outcome.exception:
        raise outcome.exception
    assert values == VALUES
    return len(box.points)


def assert_refused(journal, cause, problem=None):
    before = journal.read_bytes()
    _, outcome = ask(problem or problem_of(bowl, [0, 0]), [], journal=journal)
    assert isinstance(outcome.exception, ValueError)
    assert cause in outcome.message
    assert journal.read_bytes() == before


def test_a_journal_cut_at_any_byte_resumes(journal, caplog):
    whole = journal.read_bytes()
    for size in range(len(whole)):
        journal.write_bytes(whole[:size])
        assert calls_on_resuming(journal) == 3 - max(0, whole[: size + 1].count(b"\n") - 2)
        assert journal.read_bytes() == whole
    assert not caplog.messages


@pytest.mark.slow
def test_damage_at_any_byte_is_noticed_and_gives_no_wrong_value(journal, caplog):
    whole = journal.read_bytes()
    for at in range(len(whole) - 1):
        journal.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        caplog.clear()
        if at <= whole.index(b"\n"):
            assert_refused(journal, "The journal")
        else:
            assert calls_on_resuming(journal) <= 2
            assert "damaged" in caplog.text


@pytest.mark.parametrize(
    "saved_again",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.replace(b"\n", b"\r"),
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: b"\n" + text.replace(b"\n", b" \n\n"),
        lambda text: text.rstrip(),
        lambda text: text + b"\0" * 100,
    ],
)
def test_a_journal_that_was_saved_again_opens_and_grows(journal, saved_again, caplog):
    journal.write_bytes(saved_again(journal.read_bytes()))
    assert calls_on_resuming(journal) == 0
    for replayed in (3, 4):
        _, outcome = ask(problem_of(bowl, [0, 0]), [*POINTS, [5, 5]], journal=journal)
        assert outcome.replayed == replayed
    assert not caplog.messages


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x,y\n1,2\n", "some other kind of file"),
        (b"my only copy, with no line ending", "some other kind of file"),
        (b'{"format": "other"}\n', "some other kind of file"),
        (b"[1, 2]\n", "some other kind of file"),
        (bytes(range(256)), "some other kind of file"),
        (b"\0" * 100, "some other kind of file"),
        ("{}".encode("utf-16"), "save it as UTF-8"),
        (b'{"format":"pyomo-fle journal","version":2}\n', "format version 2"),
    ],
)
def test_a_file_that_is_no_journal_of_ours_is_refused(journal, content, cause):
    journal.write_bytes(content)
    assert_refused(journal, cause)


def test_a_journal_of_another_problem_is_refused(journal):
    renamed = replace(problem_of(bowl, [0, 0]), names=("a", "x[1]"))
    assert_refused(journal, "variables 'x[0]' instead of 'a'", renamed)
    assert_refused(journal, "arguments of 'f' was 2, and is now 3", problem_of(bowl, [0, 0, 0]))
    assert_refused(journal, "black boxes are 'f', not 'f', 'g', 'h'", chain_of(abs, abs, abs))


def test_a_journal_of_another_function_is_refused(tmp_path):
    def other(x):
        return -bowl(x)

    pyomo_fle.minimize(bowl, [0, 0], journal=tmp_path / "j", max_evaluations=2)
    with pytest.raises(ValueError, match=r"was 'bowl', and is now '.*other'"):
        pyomo_fle.minimize(other, [0, 0], journal=tmp_path / "j")


@pytest.mark.slow
def test_a_journal_in_use_is_refused_until_its_process_is_killed(journal):
    holder = """
        from tests.plain import solve
        solve(lambda x: print(flush=True) or input(), [7, 7], journal="run.jsonl")
    """
    with launch(journal.parent, holder, stdin=-1) as process:
        try:
            process.stdout.readline()
            assert_refused(journal, "in use by another solve")
        finally:
            process.kill()
    assert calls_on_resuming(journal) == 0


@pytest.mark.parametrize("name", ["missing/run.jsonl", "."])
def test_a_path_that_cannot_be_written_fails_before_any_evaluation(tmp_path, name):
    box = Counted()
    with pytest.raises(OSError, match=r"The journal .* cannot be written"):
        solve(box, [0, 0], journal=tmp_path / name)
    assert not box.points


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
@pytest.mark.parametrize(("freed", "lines"), [("never", 5), ("later", 30)])
def test_a_full_disk_loses_neither_the_best_point_nor_the_journal(tmp_path, freed, lines):
    source = """
        import logging, os, resource
        from tests.plain import solve

        logging.basicConfig(stream=sys.stdout)
        _, most = resource.getrlimit(resource.RLIMIT_FSIZE)
        calls = []

        def simulate(x):
            calls.append(x)
            if len(calls) == 6:
                resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("j") + 20, most))
            if len(calls) == 20 and sys.argv[1] == "later":
                resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
            return (x[0] - 1) ** 4

        outcome = solve(simulate, [9], journal="j", max_evaluations=30, method="pds")
        print(outcome.evaluations, outcome.best.objective == min(map(simulate, calls[:])))
    """
    with launch(tmp_path, source, freed) as process:
        output = process.communicate(timeout=60)[0]
    assert output.endswith("30 True\n")
    assert output.count("cannot be written") == 1
    assert ("lacks the last 25 evaluations" in output) == (freed == "never")
    assert (
        len([json.loads(line) for line in (tmp_path / "j").read_text().splitlines()]) == 2 + lines
    )


def test_hostile_names_stay_text(tmp_path, caplog):
    caplog.set_level(logging.ERROR, "pyomo_fle")  # xdist cannot pass on a log with this name
    name = '=cmd|"\n\r\u2028,\\ é\ud800","crc":"00000000"}'
    problem = replace(problem_of(bowl, [0, 0]), names=(name, "y"))
    problem.program.boxes[0] = BlackBox(name, lambda x: (1 / (1 - x[0]),))
    first, second = (ask(problem, POINTS, journal=tmp_path / "j")[1] for _ in range(2))
    header, *rest = map(json.loads, (tmp_path / "j").read_text("ascii").splitlines())
    assert header["variables"][0] == rest[-1]["calls"][0]["box"] == name
    assert (second.replayed, second.history[2].failure) == (3, first.history[2].failure)


def test_an_argument_that_cannot_be_recorded_is_refused(tmp_path):
    problem = problem_of(bowl, [0, 0])
    problem.program.run = lambda x, call: (call(0, (*x, threading.Lock()))[0], (), ())
    assert ask(problem, POINTS[:0])[1].exception is None
    _, outcome = ask(problem, POINTS, journal=tmp_path / "j")
    assert "cannot record the calls of 'f'" in outcome.message
    assert not (tmp_path / "j").exists()


def test_a_journal_of_version_1_is_read(tmp_path):
    calls = []

    def simulate(x, y, mesh):
        calls.append((x, y))
        return 1e9

    simulate.__qualname__ = "simulate"
    model = model_of(simulate)
    model.cost = model.f(model.x, model.y, "coarse")
    shutil.copy(Path(__file__).with_name("version1.jsonl"), tmp_path / "j")
    results = fle(model, journal=tmp_path / "j", max_evaluations=2, seed=5)
    assert not calls
    assert results.solver.termination_condition == pyo.TerminationCondition.maxEvaluations
    assert (model.x.value, model.y.value) == (0.25, 2.5)
