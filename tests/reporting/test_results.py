"""The page for each kind of result."""

import pickle
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_fle
from pyomo_fle.core.outcome import Status
from pyomo_fle.core.wording import gist
from pyomo_fle.reporting import verdict
from tests.fitting.support import calibration
from tests.models import Spy, model_of, q, solve
from tests.reporting.support import Page


def plant(function=None):
    """The most profit is 15, at feed = 3 and heat = 2, where each unit of `load` is worth 4."""
    m = pyo.ConcreteModel()
    m.feed = pyo.Var(initialize=1, bounds=(0, 10))
    m.heat = pyo.Var(initialize=1, bounds=(0, 2))
    m.paint = pyo.Var(initialize=0.5, bounds=(0, 1))
    box = pyomo_fle.black_box(function or simulate, ["profit", "load"], name="plant")
    out = box(m.feed, m.heat, m.paint)
    m.load_limit = pyo.Constraint(expr=out.load <= 3)
    m.slack = pyo.Constraint(expr=out.load >= -5)
    m.profit = pyo.Objective(expr=out.profit, sense=pyo.maximize)
    return m


def simulate(feed, heat, paint):
    return 18 - (feed - 5) ** 2 + heat / 2, feed


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    spy = Spy(simulate)
    results = pyo.SolverFactory("fle").solve(plant(spy))
    page = Page(pickle.loads(pickle.dumps(results)), tmp_path_factory.mktemp("page"))
    assert len(spy.calls) == results.solver.evaluations
    return page


def test_the_verdict_in_plain_words(page):
    assert all(words in page.text[""] for words in ("optimal", "local optimum", "maximised"))


def test_the_design_beside_its_start_and_bounds(page):
    assert page.row("The design", "heat") == ["2", "1", "0", "2", "at upper bound"]
    assert float(page.row("The design", "feed")[0]) == pytest.approx(3, abs=1e-4)


def test_a_short_campaign_shows_its_earlier_runs_and_the_room_in_each_limit(tmp_path):
    runs = [{"feed": 2.9, "heat": 2, "paint": 0, "profit": 14.59, "load": 2.9}]
    page = Page(pyo.SolverFactory("fle").solve(plant(), runs=runs, max_evaluations=0), tmp_path)
    assert "1 with values. The best feasible one has profit = 14.59" in page.text[""]
    assert page.row("What binds", "load_limit")[-1] == "0.1"


def test_failures_of_a_program_are_told_apart_by_what_it_wrote_last():
    failure = "Exit code 3. Kept\nStandard error ends: step 1\nno mesh\nStandard output ends: done"
    assert gist(failure) == "Exit code 3. Kept (no mesh)"


def test_what_binds_and_what_it_is_worth(page):
    assert page.row("What binds", "load_limit") == [
        "3",
        "Each unit higher raises profit by 4",
        "0.12",
    ]
    assert page.row("What binds", "upper bound of heat")[1].endswith("by 0.5")
    assert page.row("What binds", "slack")[1:] == ["-5", "", "8"]


def test_which_variables_matter(page):
    feed, heat, paint = page.rows["Which variables matter"]
    assert (feed[:2], heat[:2]) == (["feed", "1"], ["heat", "0.2"])
    assert [float(feed[2]), float(heat[2])] == pytest.approx([5, 0.1], rel=0.5)
    assert (paint[0], paint[-1]) == ("paint", "little or none")


def test_progress_is_drawn_and_the_page_needs_no_other_file(page):
    assert page.count("svg") == 1
    assert float(page.rows["Progress"][-1][1]) == pytest.approx(15, abs=1e-4)
    links = [v for _, given in page.tags for k, v in given.items() if k.endswith(("src", "href"))]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert not page.count("script") + page.count("link")


def test_few_runs_cannot_tell(tmp_path, no_plots):
    page = Page(solve(plant(), max_evaluations=3), tmp_path)
    assert "cannot tell" in page.text["Which variables matter"]
    assert "maxEvaluations" in page.text[""]


def test_every_end_has_its_meaning():
    assert set(verdict._MEANINGS) == {*Status, None}


def test_the_other_interfaces(tmp_path, no_plots):
    new = SolverFactory("fle").solve(model_of())
    plain = pickle.loads(pickle.dumps(pyomo_fle.minimize(lambda x: q(*x), [0, 0])))
    for results, condition in [(new, "convergenceCriteriaSatisfied"), (plain, "optimal")]:
        page = Page(results, tmp_path)
        assert condition in page.text[""]
        assert float(page.row("The design", "x[1]")[0]) == pytest.approx(2, abs=1e-3)


def test_an_infeasible_design_says_what_it_misses(tmp_path, no_plots):
    m = plant()
    m.slack.set_value(m.slack.body >= 12)
    m.load_limit.deactivate()
    page = Page(solve(m), tmp_path)
    assert "not feasible" in page.text[""]
    assert page.row("What binds", "slack")[:2] == ["12", "missed by 2"]


def test_solves_without_a_design(tmp_path):
    m = plant()
    m.impossible = pyo.Constraint(expr=m.feed + m.heat >= 99)
    assert "contradict" in Page(solve(m), tmp_path).text[""]
    page = Page(solve(model_of(lambda x, y: np.nan), max_evaluations=5), tmp_path)
    assert "no design" in page.text[""]
    assert "The design" not in page.text
    assert "returned nan" in page.rows["Failures"][0][0]


def test_a_model_without_an_objective(tmp_path):
    m = plant()
    m.profit.deactivate()
    assert "no objective" in Page(solve(m), tmp_path).text[""]


def test_the_fit(tmp_path):
    results = solve(calibration())
    page = Page(results, tmp_path)
    error = float(page.row("The fit", "k")[1])
    assert error == pytest.approx(results.fit.standard_errors["k"], rel=0.01)
    assert "linearisation" in page.text["The fit"]
    assert "weighted residual" in page.labels


def test_the_minima(tmp_path, no_plots):
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + x[0] / 10

    result = pyomo_fle.minimize(wells, [1], bounds=[(-2, 2)], search="global", max_evaluations=150)
    places = [float(row[2]) for row in Page(result, tmp_path).rows["The minima"]]
    assert places == pytest.approx([found.x[0] for found in result.minima], rel=1e-4)


def trade_off():
    m = model_of(lambda x: x, [0.5], (0, 1))
    m.gain = pyo.Objective(expr=m.cost.expr**0.5, sense=pyo.maximize)
    return m


def test_the_front(tmp_path):
    results = solve(trade_off(), max_evaluations=8)
    page = Page(results, tmp_path)
    assert len(page.rows["The front"]) == len(results.front)
    shown = [*map(float, page.row("The front", "the design")[:2])]
    assert shown == pytest.approx([*results.front.balanced.objectives.values()], rel=1e-5)
    assert {"cost", "gain"} <= set(page.labels)


def test_names_and_messages_stay_text(tmp_path):
    name, message = "$\\frac{</svg><script>&amp;流", "</pre><img src=x> \x1b[31m \udc80"

    def fragile(x):
        if x != 1:
            raise ValueError(message)
        return x

    m = pyo.ConcreteModel()
    x = pyo.Var(initialize=1, bounds=(0, 2))
    m.add_component("<b>", x)
    m.add_component(name, pyo.Objective(expr=pyomo_fle.black_box(fragile, 1, name="<i>")(x)[0]))
    page = Page(solve(m, max_evaluations=4), tmp_path)
    assert not page.count("script") + page.count("img")
    assert page.rows["The design"][0][0] == x.name
    assert m.component(name).name in page.labels
    assert "</pre><img src=x> \\x1b[" in page.text["Failures"]


def test_without_matplotlib_it_has_the_tables_and_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = Page(solve(model_of(), max_evaluations=8), tmp_path)
    assert not page.count("svg")
    assert "pip install" in page.text[""]
    assert page.rows["Progress"]


@pytest.mark.parametrize("wrong", [None, pyo.ConcreteModel(), {}, pyo.SolverFactory("fle")])
def test_other_things_are_refused(tmp_path, wrong):
    with pytest.raises(TypeError, match="path of a journal"):
        pyomo_fle.report(wrong, tmp_path / "run.html")
    assert not list(tmp_path.iterdir())


def test_a_path_that_cannot_be_written(tmp_path):
    for path in (tmp_path, tmp_path / "missing" / "run.html"):
        with pytest.raises(ValueError, match="existing folder"):
            pyomo_fle.report(None, path)
