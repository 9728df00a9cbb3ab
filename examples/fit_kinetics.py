"""Fit an enzyme's kinetics to measurements, with an ODE simulation as the black box."""

import numpy as np
import pyomo.environ as pyo
from scipy.integrate import solve_ivp

import pyomo_fle

HOURS = np.linspace(0.5, 10, 20)
TRUE_PARAMETERS = {"top_rate": 1.8, "half_saturation": 2.5, "decay": 0.25}


def concentrations(top_rate, half_saturation, decay):
    """A substrate turns into a product, which itself decays."""

    def rates(_, state):
        substrate, product = state
        conversion = top_rate * substrate / (half_saturation + substrate)
        return [-conversion, conversion - decay * product]

    run = solve_ivp(rates, (0, HOURS[-1]), [8.0, 0.0], t_eval=HOURS, rtol=1e-8, atol=1e-10)
    return run.y.ravel()


# Synthetic measurements: the true curves, and an error of 0.05.
MEASURED = np.random.default_rng(0).normal(concentrations(**TRUE_PARAMETERS), 0.05)

model = pyo.ConcreteModel()
model.parameter = pyo.Var(list(TRUE_PARAMETERS), initialize=1.0, bounds=(0.01, 20))
# With the squares written in Pyomo, the search is shorter and the results have error bars.
simulated = pyomo_fle.black_box(concentrations, len(MEASURED))(*model.parameter.values())
pairs = zip(simulated, MEASURED, strict=True)
model.misfit = pyo.Objective(expr=sum((value - measured) ** 2 for value, measured in pairs))

results = pyo.SolverFactory("fle").solve(model, tee=True)
pyo.assert_optimal_termination(results)

print(f"\n{results.solver.fit}\n\nThe true values: {TRUE_PARAMETERS}")
