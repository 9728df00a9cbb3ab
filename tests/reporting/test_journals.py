"""The page for a journal, in whatever state it is."""

import pytest

import pyomo_fle
from pyomo_fle.evaluation.journal import lines
from tests.models import model_of, solve
from tests.reporting.support import Page
from tests.reporting.test_results import plant, simulate, trade_off

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.jsonl"


def write(path, variables, entries, **description):
    """Entries are (x, objective, failure). Without a description it is as an older release's."""
    header = {"format": lines.FORMAT, "version": 1, "variables": variables, "boxes": {}}
    records = [header, {"run": "a", "variables": variables, "better_start": None, **description}]
    for number, (x, objective, failure) in enumerate(entries, 1):
        calls = [{"box": "f", "failure": failure}] if failure else []
        records.append(
            {"run": "a", "number": number, "objective": objective, "x": x, "calls": calls}
        )
    path.write_bytes(b"".join(map(lines.encode, records)))
    return path


def test_it_shows_the_best_feasible_run_and_leaves_the_file_alone(journal, tmp_path):
    results = solve(plant(), journal=journal)
    before = journal.read_bytes()
    page = Page(str(journal), tmp_path)
    assert journal.read_bytes() == before
    assert f"Runs {results.evaluations}" in page.text[""]
    assert "Latest run" in page.text[""]
    assert float(page.row("The design", "feed")[0]) == pytest.approx(3, abs=1e-4)
    assert page.row("The design", "heat")[1:4] == ["1", "0", "2"]
    assert page.row("What binds", "load_limit") == ["3", "not known"]


def test_while_a_solve_holds_it(journal, tmp_path):
    seen = []

    def watching(*x):
        seen.append(Page(journal, tmp_path).text[""])
        return simulate(*x)

    solve(plant(watching), journal=journal, max_evaluations=4)
    assert all(f"Runs {count}" in text for count, text in enumerate(seen))
    assert len(seen) == 4


def test_cut_at_any_byte(journal, tmp_path):
    whole = write(journal, ["x"], [([1.0], 2.0, None), ([2.0], None, "no")]).read_bytes()
    for length in range(0, len(whole), 7):
        journal.write_bytes(whole[:length])
        text = Page(journal, tmp_path).text[""]
        finished = whole[: length + 1].count(b"\n")
        assert f"Runs {max(finished - 2, 0)}" in text
        assert "damaged" not in text


def test_damage_and_an_editors_changes(journal, tmp_path):
    whole = write(journal, ["x"], [([float(x)], -x, None) for x in range(3)]).read_bytes()
    edited = whole.replace(b'"objective":-2', b'"objective":-9').replace(b"\n", b"\r\n")
    journal.write_bytes(b"\xef\xbb\xbf" + edited)
    page = Page(journal, tmp_path)
    assert "1 damaged line" in page.text[""]
    assert "does not state the objective's sense" in page.text[""]
    assert page.row("The design", "x")[:2] == ["1", "0"]


def test_several_solves(journal, tmp_path):
    counts = [solve(model_of(start=(s, s)), journal=journal, max_evaluations=5) for s in (0, 5)]
    page = Page(journal, tmp_path)
    assert "2 solves" in page.text[""]
    assert page.row("The solves in this journal", "1")[0] == str(counts[0].evaluations)


def test_the_front(journal, tmp_path):
    front = solve(trade_off(), journal=journal, max_evaluations=8).front
    gains = [float(row[2]) for row in Page(journal, tmp_path).rows["The front"]]
    assert gains == pytest.approx([point.objectives["gain"] for point in front], rel=1e-5)


def test_failures_go_by_cause_and_not_by_their_numbers_or_directories(journal, tmp_path):
    failures = [f"no convergence at T = {300.5 + k}e0\nkept in /tmp/run-{k}x/a" for k in range(7)]
    failures += ["exit code 1"] * 3 + ["exit code 139"] * 2 + ["box1 hung", "box2 hung"]
    write(journal, ["x"], [([0.0], None, failure) for failure in failures])
    rows = Page(journal, tmp_path).rows["Failures"]
    assert [(row[0].partition("In full")[0], row[1]) for row in rows] == [
        ("no convergence at T = …", "7"),
        ("exit code 1", "3"),
        ("exit code 139", "2"),
        ("box1 hung", "1"),
        ("box2 hung", "1"),
    ]


@pytest.mark.slow
def test_many_runs_and_variables_make_a_small_page(journal, tmp_path, monkeypatch):
    monkeypatch.undo()
    names = [f"x[{i}]" for i in range(200)]
    entries = [([k % 2] * 200, 1 / (k + 1), None) for k in range(100_000)]
    page = Page(write(journal, names, entries), tmp_path)
    assert len(page.rows["The design"]) == 200
    assert page.count("svg") == 1
    assert page.path.stat().st_size < 500_000


def test_it_never_writes_over_a_journal(journal):
    before = write(journal, ["x"], [([1.0], 2.0, None)]).read_bytes()
    with pytest.raises(ValueError, match="is a journal"):
        pyomo_fle.report(journal, journal)
    assert journal.read_bytes() == before


@pytest.mark.parametrize("content", [b"x,y\n1,2\n", b"\xff\xfe{\x00", b'{"a":1}\n', b"\n\nabc"])
def test_another_kind_of_file(journal, tmp_path, content):
    journal.write_bytes(content)
    with pytest.raises(ValueError, match="not a journal"):
        Page(journal, tmp_path)


def test_a_missing_file(journal, tmp_path):
    with pytest.raises(FileNotFoundError, match="no journal"):
        Page(journal, tmp_path)
