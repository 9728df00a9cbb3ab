"""A file as people really save it reads like a clean one, and a doubtful one is refused."""

import datetime
import gzip
import math
import re
import sys

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_fle.tables import files, reader
from pyomo_fle.tables.cells import Notation
from tests.tables.support import NUMBERS, RUNS, as_text, numbers, read

CLEAN = as_text()
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = as_text(separator=";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


SAVED_AGAIN = {
    "decimal commas": GERMAN,
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": as_text(separator="\t"),
    "bars": as_text(separator="|"),
    "aligned with spaces": "# " + CLEAN.replace(",", "   "),
    "UTF-16": as_text(separator="\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": ("Läufe für 5 €\n" + GERMAN).encode("cp1252"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "capitals": HEADER.upper() + "\n" + BODY,
    "full names": "heat,flow,plant.cost,Plant.Purity\n" + BODY,
    "another order": as_text([dict(reversed(run.items())) for run in RUNS]),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "empty rows": "\n,,,\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "a title": 'sep=;\nRuns of heat, flow;;;\n"May";;;\n' + GERMAN,
    "units and a footnote": f"{HEADER}\nK,kg/s,$,-\n{BODY}4 rows exported\n",
    "a total": "run," + CLEAN.replace("\n", "\nA,")[:-2] + "Total,1360.75,5.5,25,3.4\n",
    "joined files": as_text(RUNS[:2]).encode("utf-8-sig") + as_text(RUNS[2:]).encode("utf-8-sig"),
    "notes": as_text([{"note": 'a "b",\nc; d', **run} for run in RUNS]),
    "a stray byte": "Cam\0paign\n" + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "exponents": CLEAN.replace("350.5", "3.505D+02").replace("1.5,", "+15e-1,"),
}


@pytest.mark.parametrize("how", SAVED_AGAIN)
def test_a_file_that_was_saved_another_way_gives_the_same_runs(saved, how):
    path = saved(SAVED_AGAIN[how])
    before = path.read_bytes()
    assert numbers(read(path)) == NUMBERS
    assert path.read_bytes() == before


@pytest.mark.parametrize("content", ["", "\n\n", "\ufeff", HEADER])
def test_a_file_may_be_empty(saved, content):
    assert not read(saved(content)).rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("flow", "flow [l/h]"), r"no column for the Var 'flow'.*'flow \[l/h\]'"),
        (CLEAN.replace("purity", "yield"), "no column for the output 'plant.purity'"),
        (CLEAN.replace("heat,flow", "heat [K],flow [l/h]"), r"If 'heat \[K\]' holds it"),
        (BODY, "no column for the Var 'heat'"),
        (CLEAN.replace("purity", "purity,flow"), "'flow' in the columns 2 and 5"),
        (CLEAN.replace("350.5", ""), "row 3, column 'heat', an empty cell. Give"),
        (CLEAN.replace("350.5", "hot"), "row 3, column 'heat', 'hot'"),
        (CLEAN.replace("350.5", "350,5"), "5 cells in row 3, but 4"),
        (CLEAN.replace("0.8\n", "80%\n"), "row 2, column 'purity', '80%', which is not a plain"),
        (CLEAN.replace("0.8\n", "$ 0.8\n"), "not a plain number"),
        (CLEAN.replace("0.8\n", "10\u00b2\n"), "not a plain number"),
        (CLEAN.replace("350.5", '"350.5'), "never closed.*row 3"),
        (f"{HEADER}\n320,2,1,1\n".replace(",", "\t") + "320\t2\t1,234\t1", "row 3.*1234 or 1,2340"),
        (GERMAN + "320;2;1.234;1", "row 6, column 'cost'.*decimals or thousands"),
        (gzip.compress(CLEAN.encode(), mtime=0), "not a text file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "XLS file"),
        (b"PK\x03\x04 and no more", "no XLSX workbook"),
        (CLEAN.encode("utf-16")[:-1], "damaged UTF-16"),
    ],
    ids=lambda value: value[:30] if "\n" not in str(value) and isinstance(value, str) else "",
)
def test_what_is_doubtful_or_missing_is_refused_with_its_place(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read(saved(content))


@pytest.mark.parametrize(
    ("cell", "others", "separator", "number"),
    [
        ("1,234", [], ";", 1.234),
        ("1,234", ["0,5"], "\t", 1.234),
        ("1,234", ["0.5"], ",", 1234),
        ("1.234", [], ",", 1.234),
        ("1.234", ["0.5"], ";", 1.234),
        ("1.234", ["2.345,6"], ";", 1234),
        ("\u22121\u202f234,5", [], ";", -1234.5),
        ("1'234.5", [], ";", 1234.5),
        ("12,34,567.5", [], "\t", 1234567.5),
        ("TRUE", [], ",", 1),
    ],
)
def test_the_other_cells_decide_what_a_mark_means(cell, others, separator, number):
    assert Notation(lambda: [cell, *others], separator).read(cell) == number


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_any_float_reads_back_exactly_with_either_mark(values):
    for mark, separator in (".,", ",;"):
        cells = [repr(value).replace(".", mark) for value in values]
        assert list(map(Notation(cells.__iter__, separator).read, cells)) == values


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"The table .*rnus.csv' cannot be read"):
        read(tmp_path / "rnus.csv")


def test_a_table_beyond_the_limits_is_refused(saved, monkeypatch):
    monkeypatch.setattr(reader, "MOST_ROWS", 3)
    with pytest.raises(ValueError, match="more than 250,000 rows"):
        read(saved(CLEAN))
    monkeypatch.setattr(files, "_MOST_BYTES", len(CLEAN) - 1)
    with pytest.raises(ValueError, match="more than 100 MB"):
        read(saved(CLEAN))


def workbook(path, *extra_rows, copies=1):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the heat"])
    for _ in range(copies):
        sheet = book.create_sheet("Runs")
        for cells in [["Campaign"], [], list(RUNS[0]), *NUMBERS, *extra_rows]:
            sheet.append([None, *cells])
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_that_has_the_runs(tmp_path):
    runs = read(workbook(tmp_path / "runs.xlsx", [330, "1.5", "#N/A"], [340, 1]))
    assert numbers(runs)[:4] == [pytest.approx(row, rel=1e-15) for row in NUMBERS]
    failed, waiting = runs.rows[4:]
    assert (failed.x.tolist(), failed.failure) == ([330, 1.5], "row 8 of `runs` says '#N/A'")
    assert waiting.failure is None and math.isnan(waiting.outputs[0])


@pytest.mark.parametrize(
    ("cell", "copies", "message"),
    [
        ("=B4*2", 1, "row 8, column 'cost', a formula without a value"),
        (datetime.date(2024, 5, 1), 1, "row 8, column 'cost', the date"),
        (1, 2, "'Runs1', both have the columns"),
    ],
)
def test_a_doubtful_workbook_is_refused(tmp_path, cell, copies, message):
    with pytest.raises(ValueError, match=message):
        read(workbook(tmp_path / "runs.xlsx", [330, 1, cell, 1], copies=copies))


def test_without_openpyxl_a_workbook_gives_the_command_that_installs_it(tmp_path, monkeypatch):
    path = workbook(tmp_path / "runs.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r'pip install ".\[xlsx\]"'):
        read(path)
