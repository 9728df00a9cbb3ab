"""Fit an enzyme's kinetics to measurements, with an ODE simulation as the black box."""

import numpy as np
import pyomo.environ as pyo
from scipy.integrate import solve_ivp

import pyomo_fle  # noqa: F401  (registers the solver)

HOURS = np.linspace(0, 10, 21)
TRUE_PARAMETERS = {"top_rate": 1.8, "half_saturation": 2.5, "decay": 0.25}


def concentrations(top_rate, half_saturation, decay):
    """A substrate turns into a product, which itself decays."""

    def rates(_, state):
        substrate, product = state
        conversion = top_rate * substrate / (half_saturation + substrate)
        return [-conversion, conversion - decay * product]

    return solve_ivp(rates, (0, HOURS[-1]), [8.0, 0.0], t_eval=HOURS, rtol=1e-8, atol=1e-10).y


# Synthetic measurements: the true curves, and an error of 0.05.
MEASURED = np.random.default_rng(0).normal(concentrations(**TRUE_PARAMETERS), 0.05)


def misfit(*parameters):
    return np.sum((concentrations(*parameters) - MEASURED) ** 2)


model = pyo.ConcreteModel()
model.parameter = pyo.Var(list(TRUE_PARAMETERS), initialize=1.0, bounds=(0.01, 20))
model.misfit = pyo.ExternalFunction(misfit)
model.cost = pyo.Objective(expr=model.misfit(*model.parameter.values()))

results = pyo.SolverFactory("fle").solve(model, tee=True)
pyo.assert_optimal_termination(results)

print()
for name, true_value in TRUE_PARAMETERS.items():
    print(f"{name:>16}: fitted {model.parameter[name].value:.3f}, true {true_value}")
