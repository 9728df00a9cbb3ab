"""The README, the guides and the examples do what they show."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib
import pytest

from tests.models import needs_ipopt

matplotlib.use("Agg")

ROOT = Path(__file__).parent.parent
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def code_of(page):
    return "\n".join(PYTHON_BLOCK.findall(page.read_text(encoding="utf-8")))


def case(path, code):
    uses_ipopt = re.search(r"""SolverFactory\(["']fle\.ipopt""", code)
    return pytest.param(path, id=path.name, marks=[needs_ipopt] if uses_ipopt else [])


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


@pytest.mark.parametrize("page", [case(page, code_of(page)) for page in PAGES if code_of(page)])
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    exec(compile(code_of(page), page.name, "exec"), names)
    assert "pyomo_fle" in names


@pytest.mark.parametrize("script", [case(path, path.read_text("utf-8")) for path in EXAMPLES])
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert "optimal" in capsys.readouterr().out


def test_the_options_page_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "write_options.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run docs/write_options.py"
