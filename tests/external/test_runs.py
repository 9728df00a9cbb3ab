"""One run of a program: its files, its outputs, its failures and its directory."""

import math
import os
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_fle import program
from pyomo_fle.external.process import RunFailed
from pyomo_fle.external.readings import number_in
from pyomo_fle.external.templates import Template
from tests.external.support import F, Simulator
from tests.model.support import problem_of


@pytest.mark.parametrize(
    ("encoding", "mark"),
    [
        *[(name, "") for name in ("utf-8", "cp1252", "utf-16-le", "utf-16-be")],
        *[(name, "\ufeff") for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le")],
    ],
)
def test_a_template_keeps_its_encoding_its_line_ends_and_its_own_braces(encoding, mark):
    text = mark + "T in °C € \r\n{{1, 2}} {%s}\n%s|\r"
    template = Template.parse((text % ("{{a}}", "{{ b :7.2f }}")).encode(encoding))
    assert template.fill({"a": 0.1, "b": 2}) == (text % ("0.1", "   2.00")).encode(encoding)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_field_without_a_format_has_every_digit(value):
    assert float(Template.parse(b"{{ x }}").fill({"x": value})) == value


@pytest.mark.parametrize(
    ("text", "number"),
    [("1.5D+03", 1500), ("1.5-103", 1.5e-103), ("-.5+103", -0.5e103), (" 7. ", 7), ("2e-3", 0.002)],
)
def test_fortrans_numbers_are_numbers(text, number):
    assert number_in(text) == number


@pytest.mark.parametrize("text", ["*****", "", "1,5", "1_0", "1.5k", "2026-12", "NaN", "1.0-2.0"])
def test_other_text_is_no_number(text):
    assert math.isnan(number_in(text))


def test_outputs_come_from_the_last_match_a_file_or_a_function(tmp_path):
    body = "print('f = 9'); print('f =', x); open('o.txt', 'wb').write(b'\\xb0\\r\\n2.5D1\\r\\n')"
    outputs = {
        **F,
        "g": ("o.txt", r"^\d\S*$"),
        "h": lambda directory: len((directory / "in.txt").read_text()),
    }
    simulator = Simulator(tmp_path, body, outputs=outputs)
    assert [pyo.value(output) for output in simulator.program(x=0.25, y=3)] == [0.25, 25, 6]
    assert simulator.inputs == ["0.25 3"]
    assert simulator.kept == []


@pytest.mark.parametrize(
    ("body", "outputs", "cause"),
    [
        ("print('f = 1'); sys.exit(3)", F, "exit code 3"),
        ("print('f = 1\\nf = ******')", F, r"'f' is '\*+' in standard output"),
        ("print('f = 1e999')", F, "no finite number"),
        ("print('g = 1')", F, "nothing in standard output matches .* 'f'"),
        ("", {"f": ("o.txt", ".")}, "no file 'o.txt'"),
        ("", {"f": lambda directory: 1 / 0}, "'f' raised ZeroDivisionError"),
        ("", {"f": lambda directory: None}, "'f' returned None"),
    ],
)
def test_a_failure_names_its_cause_its_last_words_and_its_directory(tmp_path, body, outputs, cause):
    words = "print('chatter ' * 9999, 'no convergence', file=sys.stderr)\n"
    simulator = Simulator(tmp_path, words + body, outputs=outputs)
    with pytest.raises(RunFailed, match=cause) as failure:
        simulator.value()
    (directory,) = simulator.kept
    assert f"kept: {directory}\n" in str(failure.value)[:900]
    assert "no convergence" in str(failure.value)[:900]
    assert (directory / "in.txt").read_text() == "1 2"


def test_runs_side_by_side_share_the_limit_on_kept_directories(tmp_path):
    simulator = Simulator(tmp_path, "sys.exit(1)", max_kept=3)
    (box,) = problem_of(simulator.model()).program.boxes

    def fail(x):
        with pytest.raises(RunFailed) as failure:
            pickle.loads(pickle.dumps(box)).function((x, 0))
        return re.findall("is kept: (.*)", str(failure.value))

    with ThreadPoolExecutor(4) as pool:
        named = {
            Path(path): x for x, paths in enumerate(pool.map(fail, range(8))) for path in paths
        }
    assert len(named) == 3
    assert sorted(named) == simulator.kept
    assert all((path / "in.txt").read_text() == f"{x} 0" for path, x in named.items())


def test_runs_that_succeed_are_kept_on_request_and_leave_room_for_failures(tmp_path):
    simulator = Simulator(tmp_path, "print('f =', 1 / x)", keep_all=True, max_kept=2)
    assert [simulator.value(x) for x in (1, 2, 4)] == [1, 0.5, 0.25]
    with pytest.raises(RunFailed, match="is kept"):
        simulator.value(0)
    assert [(path / "in.txt").read_text() for path in simulator.kept] == ["0 2", "1 2", "2 2"]


def test_paths_are_resolved_at_once_and_no_shell_reads_the_command(tmp_path, monkeypatch):
    home = tmp_path / "my project"
    (home / "data").mkdir(parents=True)
    (home / "data" / "factor").write_text("10")
    (home / "data" / "factor").chmod(0o444)
    (home / "in.tpl").write_text("{{ x }}")
    (home / "my sim.py").write_text(
        "import sys; assert sys.argv[1:] == ['$HOME; *', 'case/in.txt']\n"
        "print('f =', float(input()) * float(open('data/factor').read()))"
    )
    monkeypatch.chdir(home)
    command = [os.path.relpath(sys.executable), "-S", Path("my sim.py"), "$HOME; *"]
    templates = {"case/in.txt": "in.tpl"}
    box = program(
        [*command, Path("case/in.txt")], templates, F, files=["data"], stdin="case/in.txt"
    )
    monkeypatch.chdir(tmp_path)
    assert pyo.value(box(x=1.5).f) == 15


def test_an_old_result_among_the_files_is_not_taken_for_a_new_one(tmp_path):
    (tmp_path / "o.txt").write_text("5")
    simulator = Simulator(tmp_path, "", outputs={"f": ("o.txt", ".")}, files=[tmp_path / "o.txt"])
    with pytest.raises(RunFailed, match="wrote no file"):
        simulator.value()
    assert (tmp_path / "o.txt").exists()


def test_a_worker_runs_a_program_without_pyomo(tmp_path):
    simulator = Simulator(tmp_path, "print('f =', x + y)", "{{ x:.3g }} {{ y }}")
    script = (
        "import multiprocessing, pickle, sys\n"
        "multiprocessing.current_process().name = 'pyomo-fle worker'\n"
        "(box,) = pickle.load(sys.stdin.buffer).boxes\n"
        "print(box.function((1, 2)), 'pyomo' in sys.modules)"
    )
    packed = pickle.dumps(problem_of(simulator.model()).program)
    done = subprocess.run([sys.executable, "-c", script], input=packed, capture_output=True)
    assert done.stdout.split() == [b"(3.0,)", b"False"], done.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"command": "sim -b in.txt"}, "must be a list.*no shell"),
        ({"command": ["no-such-simulator"]}, "'no-such-simulator' was not found"),
        ({"templates": {"in.txt": "absent.tpl"}}, r"template of 'in.txt'.*absent\.tpl"),
        ({"templates": {"in.txt": "bad.tpl"}}, r"bad\.tpl.*\{\{ x:4,q \}\} has an unknown format"),
        ({"templates": {"../in.txt": "in.tpl"}}, "not inside a run's directory"),
        ({"templates": ["in.tpl"]}, "`templates` must give"),
        ({"outputs": ["f"]}, "`outputs` must say"),
        ({"outputs": {"f": "f = ("}}, "'f' is no regular expression"),
        ({"outputs": {"f": 3}}, "'f' is 3. Give a pattern"),
        ({"files": ["absent.lib"]}, r"absent\.lib.*does not exist"),
        ({"files": ["in.tpl", "./in.tpl"]}, "Two files of a run"),
        ({"files": ["."], "directory": "runs"}, "copies into each run"),
        ({"stdin": "other.txt"}, r"must be one of \['in.txt'\]"),
        ({"keep_all": True}, "needs a `directory`"),
        ({"max_kept": -1}, "at least 0"),
    ],
)
def test_a_bad_declaration_is_refused(tmp_path, monkeypatch, change, message):
    monkeypatch.chdir(tmp_path)
    Path("in.tpl").write_text("{{ x }}")
    Path("bad.tpl").write_text("{{ x:4,q }}")
    usual = {"command": [sys.executable], "templates": {"in.txt": "in.tpl"}, "outputs": F}
    with pytest.raises(ValueError, match=message):
        program(**{**usual, **change})


def test_fields_and_arguments_must_match(tmp_path):
    simulator = Simulator(tmp_path)
    with pytest.raises(ValueError, match=r"field 'y' has no argument.*argument 'z' has no field"):
        simulator.program(x=1, z=2)
    with pytest.raises(TypeError, match=r"by name: \(x=\.\.\., y=\.\.\.\)"):
        simulator.program(1, 2)
