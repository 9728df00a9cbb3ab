"""What the results and the log tell beyond the point."""

import io
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pytest import approx

import pyomo_fle
from pyomo_fle.core.gateway import Iteration, StepKind
from pyomo_fle.core.options import Options
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.plugin.backends import Plan
from pyomo_fle.plugin.solving import solve_model
from tests.models import model_of, point, q, solve


def run_driver(model, driver):
    log = io.StringIO()
    return solve_model(model, Plan(driver, Options(), "title"), [log]), log.getvalue()


def test_the_outputs_are_those_of_the_loaded_point():
    model = model_of()
    plant = pyomo_fle.black_box(lambda x, y: (q(x, y), x - y), ["cost", "gap"], name="plant")
    model.cost.expr = plant(*model.x.values()).cost
    results = pyo.SolverFactory("fle").solve(model, max_evaluations=9)
    x, y = point(model)
    assert results.solver.outputs == {"plant.cost": q(x, y), "plant.gap": x - y}
    assert "plant.gap" not in str(results)


def test_a_local_search_lists_its_minimum_only_if_it_converged():
    model = model_of(lambda x, y: 3 - q(x, y), sense=pyo.maximize)
    results = pyo.SolverFactory("fle").solve(model, load_solutions=False)
    (minimum,) = results.solver.minima
    assert minimum.objective == results.solver.objective == approx(3)
    assert "Minim" not in str(results.solver)
    minimum.load()
    assert minimum.x == {"x[0]": point(model)[0], "x[1]": point(model)[1]}
    assert solve(model_of(), max_evaluations=3).minima == []


def test_the_other_interfaces_list_minima_too():
    (minimum,) = NewFactory("fle").solve(model_of()).extra_info.minima
    assert list(minimum.x.values()) == approx([1, 2], abs=1e-4)
    result = pyomo_fle.minimize(lambda x: q(*x), [0, 0])
    (minimum,) = result.minima
    assert (minimum.x.tolist(), minimum.fun) == (result.x.tolist(), result.fun)


def test_an_unpickled_minimum_loads_into_a_model_by_name():
    results = pyo.SolverFactory("fle").solve(model_of(lambda x, y: q(x, y)))
    (minimum,) = pickle.loads(pickle.dumps(results)).solver.minima
    with pytest.raises(ValueError, match=r"load\(model\)"):
        minimum.load()
    with pytest.raises(ValueError, match=r"no Var named 'x\[1\]'"):
        minimum.load(model_of(start=[0]))
    model = model_of()
    minimum.load(model)
    assert point(model) == approx([1, 2], abs=1e-4)


def test_a_drivers_minima_are_listed_however_it_ended():
    def driver(problem, gateway):
        found = gateway.samples(np.array([[1.0, 2.0], [3.0, 2.0]]))
        raise Stop(Status.OUT_OF_TIME, "Late.", minima=found)

    model = model_of()
    report, log = run_driver(model, driver)
    assert [minimum.objective for minimum in report.minima] == [0, 4]
    assert "Minima:      0, 4" in log
    report.minima[1].load()
    assert point(model) == [3, 2]


def test_the_log_prints_each_note_once_and_in_its_place():
    def driver(problem, gateway):
        gateway.value(problem.start)
        gateway.note("f is noisy.")
        for _ in range(2):
            gateway.report(Iteration(StepKind.LOW, "poll", False, 0.0))
        gateway.note("f has a kink.")
        raise Stop(Status.CONVERGED, "Done.")

    _, log = run_driver(model_of(), driver)
    assert log.count("Note: ") == 2
    assert log.index("noisy") < log.index("poll") < log.index("kink") < log.index("EXIT")


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory], ids=["classic", "new"])
def test_two_vars_of_one_name_both_get_their_value(factory):
    master, model, seen = model_of(), model_of(), []
    model.linked = pyo.Reference(master.x[0])
    model.cost.expr = model.f(model.x[0], master.x[0])
    factory("fle").solve(model, callback=seen.append)
    assert (model.x[0].value, master.x[0].value) == approx((1, 2), abs=1e-4)
    assert sorted(seen[-1].x.values()) == approx([1, 2], abs=1e-2)


def test_the_history_keeps_both_of_two_vars_of_one_name():
    master, model = model_of(start=(3, 0)), model_of()
    model.linked = pyo.Reference(master.x[0])
    model.cost.expr = model.f(model.x[0], master.x[0])
    assert solve(model, max_evaluations=1).history[0].x == {"x[0]": 0, "x[0] #2": 3}


def test_a_result_of_minimize_prints_with_and_without_a_point():
    assert "minima" in str(pyomo_fle.minimize(lambda x: q(*x), [0, 0]))
    assert "No point" in str(pyomo_fle.minimize(lambda x: np.nan, [0], max_evaluations=3))
