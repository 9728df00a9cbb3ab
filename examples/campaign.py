"""A campaign on a test rig, with one CSV file as its only memory.

    python examples/campaign.py        # reports the best run, and adds the next ones to runs.csv
    python examples/campaign.py rig    # stands in for the night shift, who fill in the results

Take turns between the two until the runs are used up. You may also type results in yourself, with
a word such as "failed" for a run that gave none.
"""

import csv
import math
import sys
from pathlib import Path

import pyomo.environ as pyo

import pyomo_fle

TABLE = Path("runs.csv")
COLUMNS = ["temperature", "time", "conversion", "impurity"]
RUNS, SLOTS = 24, 4


def build():
    m = pyo.ConcreteModel()
    m.temperature = pyo.Var(bounds=(320, 420), initialize=340)  # K
    m.time = pyo.Var(bounds=(5, 120), initialize=30)  # min
    batch = pyomo_fle.black_box(None, ["conversion", "impurity"], "rig")(m.temperature, m.time)
    m.output = pyo.Objective(expr=60 * batch["conversion"] / (m.time + 20), sense=pyo.maximize)
    m.clean = pyo.Constraint(expr=batch["impurity"] <= 0.02)
    return m


def read():
    if not TABLE.exists():
        return []
    with TABLE.open(newline="") as file:
        return list(csv.DictReader(file))


def write(rows):
    # A crash halfway must not cost the results.
    draft = TABLE.with_suffix(".draft")
    with draft.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]) if TABLE.exists() else COLUMNS)
        writer.writeheader()
        writer.writerows(rows)
    draft.replace(TABLE)


def plan():
    m, rows = build(), read()
    waiting, left = sum(not row["conversion"] for row in rows), RUNS - len(rows)
    count = min(SLOTS - waiting, left)
    if count > 0:
        points = pyomo_fle.suggest(m, runs=rows, count=count, max_evaluations=left)
        write(rows + [{name: f"{value:.6g}" for name, value in point.items()} for point in points])
        print(f"{len(points)} new runs wait in {TABLE}.")
    if len(rows) > waiting:
        best = pyo.SolverFactory("fle").solve(m, runs=TABLE, max_evaluations=0).solver
        print(f"Best so far: {best.objective:.4g} at {m.temperature():g} K and {m.time():g} min.")
    print("A table shows the best run, but cannot show that it is optimal.")


def rig():
    rows = read()
    for row in (row for row in rows if not row["conversion"]):
        temperature, time = float(row["temperature"]), float(row["time"])
        warmth = 1 / 360 - 1 / temperature
        conversion = 1 - math.exp(-0.05 * math.exp(5000 * warmth) * time)
        impurity = 1 - math.exp(-4e-4 * math.exp(9000 * warmth) * time)
        row["conversion"] = f"{conversion:.4f}" if temperature < 410 else "boiled over"
        row["impurity"] = f"{impurity:.5f}"
    if rows:
        write(rows)


if __name__ == "__main__":
    rig() if sys.argv[1:] == ["rig"] else plan()
