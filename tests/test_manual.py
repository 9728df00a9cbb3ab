"""The README, the guides and the examples do what they show."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import matplotlib
import pyomo.environ as pyo
import pytest

import pyomo_fle
from tests.models import needs_ipopt

matplotlib.use("Agg")

ROOT = Path(__file__).parent.parent
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def code_of(page):
    return "\n".join(PYTHON_BLOCK.findall(page.read_text(encoding="utf-8")))


def case(path, code):
    marks = [needs_ngspice] if '"ngspice"' in code else []
    uses_ipopt = re.search(r"""SolverFactory\(["']fle\.ipopt""", code)
    return pytest.param(path, id=path.name, marks=marks + [needs_ipopt] * bool(uses_ipopt))


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


@pytest.mark.parametrize("page", [case(page, code_of(page)) for page in PAGES if code_of(page)])
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    names = {"__name__": "__main__"}
    exec(compile(code_of(page), page.name, "exec"), names)
    assert names.keys() & {"pyomo_fle", *pyomo_fle.__all__}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_code_hides_from_these_tests(page):
    fences = re.findall(r"^ *```(.+)", page.read_text("utf-8"), re.MULTILINE)
    assert set(fences) <= {"python", "console", "text", "json", "{toctree}", "{warning}"}


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(docs/(.*?)\)", PAGES[0].read_text("utf-8").partition("## Manual")[2])
    assert {*listed, "index.md"} == {page.name for page in PAGES[1:]}


@pytest.mark.parametrize("script", [case(path, path.read_text("utf-8")) for path in EXAMPLES])
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search("optimal|The front has", capsys.readouterr().out)


def test_the_rankine_cycle_keeps_its_limits_and_fails_above_the_critical_pressure():
    example = runpy.run_path(str(ROOT / "examples" / "rankine_cycle.py"))
    m = example["plant"]()
    for fluid, uses in m.uses.items():
        uses.fix(int(fluid == "Isopentane"))
    pyo.assert_optimal_termination(pyo.SolverFactory("fle").solve(m))
    assert min(pyo.value(pinch.body) for pinch in m.pinch.values()) == pytest.approx(10, abs=1e-5)
    assert pyo.value(m.net_power) == pytest.approx(264238, rel=1e-3)  # as Ipopt finds
    with pytest.raises(ValueError, match="does not boil"):
        example["cycle"](m.pressure.ub, 10, 320, 5, 200, "Isopentane")


def test_the_options_page_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "write_options.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run docs/write_options.py"
