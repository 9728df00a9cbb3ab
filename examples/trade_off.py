"""How much steel does stiffness cost? Sweep a limit with one journal, and draw the curve.

It needs the extra [plot]. Run it twice: the second time, the journal answers every call.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

import pyomo_fle

LENGTH, WIDTH, SECTIONS = 2000.0, 40.0, 4  # mm
LOAD, MODULUS, DENSITY = 5e3, 2.1e5, 7.85e-6  # N, MPa, kg/mm3


def bend(*heights):
    """The tip's deflection, and the stress at the wall, of a cantilever with a load at its tip."""
    heights, from_tip = np.array(heights), np.linspace(LENGTH, 0, SECTIONS + 1)
    stiffnesses = MODULUS * WIDTH * heights**3 / 12
    deflection = np.sum(-LOAD * np.diff(from_tip**3) / 3 / stiffnesses)
    return deflection, 6 * LOAD * LENGTH / (WIDTH * heights[0] ** 2)


model = pyo.ConcreteModel()
model.limit = pyo.Param(mutable=True, initialize=4)
model.height = pyo.Var(range(SECTIONS), bounds=(20, 300), initialize=200)
deflection, stress = pyomo_fle.black_box(bend, 2)(*model.height.values())
model.mass = pyo.Objective(expr=DENSITY * WIDTH * LENGTH / SECTIONS * sum(model.height.values()))
model.stiff = pyo.Constraint(expr=deflection <= model.limit)
model.strong = pyo.Constraint(expr=stress <= 80)

limits, masses = range(4, 24, 2), []
for limit in limits:
    model.limit = limit
    solver = pyo.SolverFactory("fle").solve(model, options={"journal": "trade_off.jsonl"}).solver
    masses.append(solver.objective)
    print(
        f"{limit:2} mm: {solver.objective:5.1f} kg, {solver.termination_condition}, "
        f"{solver.evaluations - solver.replayed:3} new simulations"
    )

figure, axes = plt.subplots()
axes.plot(limits, masses, marker="o")
axes.set(xlabel="Largest deflection (mm)", ylabel="Least mass (kg)")
figure.savefig("trade_off.png")
print("The curve is in trade_off.png.")
