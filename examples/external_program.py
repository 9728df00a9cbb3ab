"""Tune an external program through its files, with workers, a timeout and a journal.

The program stands in for a simulator of a cooling fin. It reads an input file, writes a report
with four decimals, and hangs on a fin that is too slender. Run this script twice: the second run
takes every evaluation from the journal that the first left in the current directory.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import pyomo.environ as pyo

import pyomo_fle  # noqa: F401

SIMULATOR = r"""
import math, time

length, thickness = map(float, open("fin.in").read().split())
if length > 350 * thickness:
    time.sleep(3600)
decay = math.sqrt(2 * 80 / (200 * thickness / 1000))
watts = 2 * 80 * 0.1 * 60 * math.tanh(decay * length / 1000) / decay
open("fin.out", "w").write(f"heat flow = {watts:.4f} W\n")
"""
COMMAND = [sys.executable, "-S", "-c", SIMULATOR]


def heat_flow(length, thickness):
    # Workers run side by side, so each call needs a directory of its own.
    with tempfile.TemporaryDirectory() as directory:
        # repr keeps every digit: a rounded input would hide small steps from the program.
        Path(directory, "fin.in").write_text(f"{length!r} {thickness!r}\n")
        subprocess.run(COMMAND, cwd=directory, check=True)
        return float(Path(directory, "fin.out").read_text().split()[-2])


model = pyo.ConcreteModel()
model.length = pyo.Var(initialize=30, bounds=(5, 120), doc="mm")
model.thickness = pyo.Var(initialize=2, bounds=(0.3, 6), doc="mm")
model.heat_flow = pyo.ExternalFunction(heat_flow)
metal = 0.15 * model.length * model.thickness
model.worth = pyo.Objective(
    expr=model.heat_flow(model.length, model.thickness) - metal, sense=pyo.maximize
)

options = {"workers": 2, "evaluation_timeout": 2, "journal": "fin.jsonl", "tolerance": 1e-3}
solver = pyo.SolverFactory("fle").solve(model, options=options).solver

print(f"{solver.termination_condition}: {solver.message}")
print(f"A fin of {model.length.value:.1f} by {model.thickness.value:.2f} mm")
print(f"{solver.evaluations} evaluations: {solver.replayed} replayed, {solver.failures} failed")
