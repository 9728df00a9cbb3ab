import sys

import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from pytest import approx

from pyomo_fle import compare
from tests.last_digits import but_for_last_digits
from tests.models import Spy, model_of, needs_ipopt, point, q


def test_each_solver_starts_alike_and_the_model_is_left_alone():
    spy = Spy()
    model = model_of(spy, (3, 4))
    table = compare(model, ["fle", "pds", ("pds", {"max_evaluations": 5})])
    assert [row.solver for row in table] == ["fle", "pds", "pds (3)"]
    assert {tuple(row.history[0].x.values()) for row in table} == {(3, 4)}
    assert sum(row.evaluations for row in table) == len(spy.calls)
    assert point(model) == [3, 4]
    assert list(pd.DataFrame(table).evaluations) == [row.evaluations for row in table]
    table["pds (3)"].load()
    assert q(*point(model)) == but_for_last_digits(table[2].objective)


@needs_ipopt
def test_by_default_it_compares_with_ipopt():
    table = compare(model_of(), options={"max_evaluations": 500})
    assert [(row.solver, row.termination) for row in table] == [
        ("fle", "optimal"),
        ("fle.ipopt", "optimal"),
    ]


def test_missing_and_failing_solvers_get_a_row_that_says_why(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    model = model_of()
    model.mix = pyo.Constraint(expr=model.x[0] + model.x[1] <= 1)
    table = compare(model, ["fle.ipopt", "no_such_solver", "pds"])
    assert [row.termination for row in table] == ["unavailable", "unavailable", "error"]
    assert all(cause in str(table) for cause in ("pip install", "no_such_solver", "'mix'"))
    with pytest.raises(ValueError, match="no solution to load"):
        table["pds"].load()


def test_another_pyomo_solver_takes_part():
    model = model_of(bounds=(-5, 5))
    table = compare(model, {"restarts": ("multistart", {"solver": "fle", "iterations": 1})})
    assert (table[0].termination, point(model)) == ("optimal", [0, 0])
    table["restarts"].load()
    assert point(model) == approx([1, 2], abs=1e-5)


def test_ctrl_c_ends_the_comparison_and_keeps_its_rows():
    model = model_of(Spy(error=KeyboardInterrupt, at=15))
    table = compare(model, ["pds", "original", "fle"], {"max_evaluations": 10})
    assert [row.termination for row in table] == ["maxEvaluations", "userInterrupt"]
    assert table[1].objective is not None


def test_a_callback_stops_one_solver_only():
    assert len(compare(model_of(), ["pds", "original"], {"callback": bool})) == 2


@pytest.mark.parametrize(
    ("solvers", "options"),
    [(["fle", ("pds", {"sed": 1})], None), (["fle"], {"journal": "a.jsonl"}), (["fle", 3], None)],
)
def test_bad_input_is_refused_before_any_run(solvers, options):
    spy = Spy()
    with pytest.raises(ValueError, match=r"seed|journal|not 3"):
        compare(model_of(spy), solvers, options)
    assert not spy.calls


def test_labels_stay_text_in_the_table_the_notebook_and_the_plot():
    table = compare(model_of(), {"<b>$\\x$\nend": "pds", "_other": "original"})
    header, *lines = str(table).splitlines()
    assert header.split() == [
        "solver",
        "termination",
        "objective",
        "evaluations",
        "failures",
        "seconds",
    ]
    assert len(lines) == 2
    assert "&lt;b&gt;" in table._repr_html_() and "<b>" not in table._repr_html_()
    axes = table.plot(Figure().subplots())
    axes.figure.draw_without_rendering()
    assert [line.get_ydata()[-1] for line in axes.lines] == [row.objective for row in table]
    assert len(axes.get_legend().get_texts()) == 2


def test_with_an_integer_the_solvers_that_refuse_it_say_so():
    model = model_of(lambda x, y: q(x + 0.3, y))
    model.x[0].domain = pyo.Integers
    ours, papers = compare(model, ["fle", "original"])
    assert ours.objective == approx(q(1.3, 2), abs=1e-6)
    assert (papers.termination, "'x[0]'" in papers.message) == ("error", True)
