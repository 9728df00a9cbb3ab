"""A small plant, and a table of its runs."""

import csv
import io

import numpy as np
import pyomo.environ as pyo

import pyomo_fle
from pyomo_fle.model.compiler import compile_model
from pyomo_fle.tables.reader import read_runs


def plant(heat, flow):
    return {"cost": (heat - 352.5) ** 2 / 100 + (flow - 1.25) ** 2 + 3, "purity": heat / 400}


def model_of(function=plant):
    m = pyo.ConcreteModel()
    m.heat = pyo.Var(bounds=(300, 400), initialize=320)
    m.flow = pyo.Var(bounds=(0.5, 3), initialize=2)
    out = pyomo_fle.black_box(function, ["cost", "purity"], "plant")(m.heat, m.flow)
    m.total = pyo.Objective(expr=2 * out["cost"])
    m.pure = pyo.Constraint(expr=out["purity"] >= 0.8)
    return m


def run_at(heat, flow):
    return {"heat": heat, "flow": flow, **plant(heat, flow)}


RUNS = [run_at(320.0, 2.0), run_at(350.5, 1.5), run_at(380.25, 0.75), run_at(310.0, 1.25)]
NUMBERS = [list(run.values()) for run in RUNS]


def as_text(runs=RUNS, separator=","):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(runs[0]), delimiter=separator, lineterminator="\n")
    writer.writeheader()
    writer.writerows(runs)
    return text.getvalue()


def read(source, model=None):
    source = source if not hasattr(source, "__fspath__") else str(source)
    return read_runs(source, compile_model(model or model_of(), 1e-6).problem, 1e-6)


def numbers(runs):
    return [np.append(row.x, row.outputs).tolist() for row in runs.rows]
