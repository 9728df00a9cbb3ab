import io
import sys
from types import SimpleNamespace

import pytest

from pyomo_fle.evaluation import progress
from tests.evaluation.support import ask, bowl
from tests.plain import problem_of, solve


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch):
    def text(function=bowl, screen=Terminal, delay=0.0, **options):
        monkeypatch.setattr(progress, "_DELAY_SECONDS", delay)
        monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0.0)
        monkeypatch.setattr(sys, "stdout", screen())
        monkeypatch.setattr(sys, "stderr", screen())
        points = [[0, 0], [float("1e200"), 0], [1, 1]]
        ask(problem_of(function, [0, 0]), points, max_evaluations=7, **options)
        return sys.stderr.getvalue()

    return text


def test_a_terminal_sees_evaluations_best_value_failures_and_time(shown):
    text = shown()
    assert "3/7 evaluations" in text
    assert "best 10, 1 failed, 00:0" in text


def test_a_notebook_sees_it_too(shown, monkeypatch):
    shell = SimpleNamespace(kernel=None, config={})
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    assert "3/7 evaluations" in shown(screen=io.StringIO)


@pytest.mark.parametrize("case", [{"screen": io.StringIO}, {"progress": False}, {"delay": 60.0}])
def test_it_is_silent_when_piped_switched_off_or_quick(shown, case):
    assert "evaluations |" not in shown(**case)


def test_a_nested_solve_has_no_bar(shown):
    text = shown(lambda x: solve(bowl, [0, 0], max_evaluations=5).best.objective)
    assert "/7 evaluations" in text
    assert "/5 evaluations" not in text
