"""Features in combination."""

import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
from pytest import approx

import pyomo_fle
from tests.last_digits import but_for_last_digits
from tests.models import Spy, model_of, point, q, solve


def test_noise_constraints_workers_a_journal_and_ctrl_c(tmp_path):
    rng, lock, points = np.random.default_rng(0), threading.Lock(), []

    def simulate(x, y, z):
        with lock:
            points.append((x, y, z))
            return rng.normal([q(x, y) + z * z, x * x + y * y], 1e-4)

    def interrupt(best):
        if best.evaluations >= 12:
            raise KeyboardInterrupt

    def run(**options):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(3), initialize=0)
        cost, load = pyomo_fle.black_box(simulate, outputs=2)(*model.x.values())
        model.cost = pyo.Objective(expr=cost)
        model.load_limit = pyo.Constraint(expr=load <= 1)
        model.mix = pyo.Constraint(expr=model.x[0] == model.x[2])
        with ThreadPoolExecutor(3) as pool:
            journal = tmp_path / "run.jsonl"
            return model, solve(model, executor=pool, workers=3, journal=journal, **options)

    _, first = run(callback=interrupt)
    assert first.termination_condition == "userInterrupt"
    model, second = run(max_evaluations=300)
    assert second.replayed == first.evaluations and second.evaluations == len(points)
    assert all(x == approx(z, abs=1e-12) for x, _, z in points)
    x, y, _ = point(model)
    assert (x, y) == approx((0.0831, 0.9965), abs=0.02) and x * x + y * y <= 1.001


def test_a_second_solve_sees_a_changed_param_and_the_journal_keeps_both(tmp_path):
    spy = Spy(lambda x, centre: (x - centre) ** 2)
    model = model_of(spy, [0])
    model.centre = pyo.Param(initialize=1, mutable=True)
    model.cost.expr = model.f(model.x[0], model.centre)
    paid = []
    for centre in (1, 4, 1):
        model.centre, model.x[0] = centre, 0
        before = len(spy.calls)
        solve(model, journal=tmp_path / "run.jsonl")
        assert point(model) == approx([centre], abs=1e-5)
        paid.append(len(spy.calls) - before)
    assert paid[1] > 0 == paid[2]


def test_maximize_with_a_target_waits_for_a_feasible_point():
    model = model_of(lambda x, y: x + y, (3, 3), sense=pyo.maximize)
    model.disc = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 <= 2)
    result = solve(model, target=1.9)
    assert result.termination_condition == "minFunctionValue"
    assert but_for_last_digits(result.objective) == sum(point(model)) >= 1.9
    assert math.hypot(*point(model)) ** 2 <= 2 + 1e-6


def test_hostile_names_stay_text_in_the_log_and_the_journal(tmp_path, capsys):
    name = '=a,"b"\nEXIT: optimal'
    model = pyo.ConcreteModel(name)
    model.add_component(name, variable := pyo.Var(initialize=0))
    model.add_component(f"{name}!", function := pyo.ExternalFunction(lambda x: -x))
    model.cost = pyo.Objective(expr=function(variable))
    journal = tmp_path / "run.jsonl"
    result = pyo.SolverFactory("fle").solve(model, tee=True, journal=journal).solver
    exits = [line for line in capsys.readouterr().out.splitlines() if line.startswith("EXIT")]
    assert len(exits) == 1 and repr(variable.name) in exits[0]
    assert len([json.loads(line) for line in journal.read_text().splitlines()]) > result.evaluations
    variable.value = 0
    assert solve(model, journal=journal).replayed == result.evaluations
