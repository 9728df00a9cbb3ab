"""Tune an amplifier in ngspice, with workers, a timeout and a journal.

It needs `ngspice` on the PATH. The netlist is amplifier.tpl, whose resistors have four digits. Run
this script twice: the second run takes every evaluation from the journal that the first left in
the current directory.
"""

from pathlib import Path

import pyomo.environ as pyo

import pyomo_fle

amplifier = pyomo_fle.program(
    ["ngspice", "-b", "amplifier.cir"],
    templates={"amplifier.cir": Path(__file__).with_name("amplifier.tpl")},
    outputs={name: rf"^{name}\s*=\s*(\S+)" for name in ("gain", "bandwidth", "power", "headroom")},
)

model = pyo.ConcreteModel()
model.bottom = pyo.Var(initialize=15e3, bounds=(7e3, 30e3), doc="ohm")
model.collector = pyo.Var(initialize=3e3, bounds=(300, 10e3), doc="ohm")
model.emitter = pyo.Var(initialize=400, bounds=(30, 1e3), doc="ohm")
out = amplifier(bottom=model.bottom, collector=model.collector, emitter=model.emitter)

model.bandwidth = pyo.Objective(expr=out.bandwidth, sense=pyo.maximize, doc="Hz")
model.gain = pyo.Constraint(expr=out.gain >= 20, doc="dB")
model.power = pyo.Constraint(expr=out.power <= 30, doc="mW")
model.headroom = pyo.Constraint(expr=out.headroom >= 4, doc="V")

options = {"workers": 2, "evaluation_timeout": 20, "journal": "amplifier.jsonl"}
solver = pyo.SolverFactory("fle").solve(model, options=options).solver

print(f"{solver.termination_condition}: {solver.message}")
print(f"A bandwidth of {solver.objective / 1e6:.3f} MHz, with these resistors in ohms:")
print({var.name: var.value for var in model.component_data_objects(pyo.Var)})
print(f"{solver.evaluations} evaluations: {solver.replayed} replayed, {solver.failures} failed")
