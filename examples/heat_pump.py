"""How much efficiency does a square metre of heat exchanger buy? A propane heat pump's front.

It needs the extra [coolprop]. The simulator raises where temperatures cross, or above propane's
critical point.
"""

import numpy as np
import pyomo.environ as pyo
from CoolProp.CoolProp import PropsSI

import pyomo_fle

HEAT = 100e3  # W
WATER, BRINE = (313.0, 338.0), (279.0, 283.0)  # K, at each exchanger's cold and hot end
TRANSFER, EFFICIENCY = 1200.0, 0.7  # W/(m2 K), and the compressor's isentropic one


def propane(*arguments):
    return PropsSI(*arguments, "Propane")


def exchanger_area(flow, pressure, enthalpies, other_stream, sign):
    """Of a counterflow exchanger. `sign` is 1 if the propane is the hotter stream."""
    saturated = np.clip(propane("H", "P", pressure, "Q", [0, 1]), *enthalpies)
    steps = np.union1d(np.linspace(*enthalpies, 6), saturated)
    gaps = sign * (
        propane("T", "P", pressure, "H", steps) - np.interp(steps, enthalpies, other_stream)
    )
    if gaps.min() <= 0:
        raise ValueError("the temperatures cross")
    return flow * np.sum(np.diff(steps) / np.sqrt(gaps[1:] * gaps[:-1])) / TRANSFER


def cycle(evaporation, superheat, condensation, subcooling):
    low, high = (propane("P", "T", each, "Q", 1) for each in (evaporation, condensation))
    suction, entropy = (propane(each, "P", low, "T", evaporation + superheat) for each in "HS")
    discharge = suction + (propane("H", "P", high, "S", entropy) - suction) / EFFICIENCY
    liquid = propane("H", "P", high, "T", condensation - subcooling)
    flow = HEAT / (discharge - liquid)
    return {
        "power": flow * (discharge - suction),
        "condenser": exchanger_area(flow, high, (liquid, discharge), WATER, 1),
        "evaporator": exchanger_area(flow, low, (liquid, suction), BRINE, -1),
        "discharge": propane("T", "P", high, "H", discharge),
    }


def heat_pump():
    m = pyo.ConcreteModel()
    m.evaporation = pyo.Var(bounds=(250, 278), initialize=268)  # K, like the others
    m.superheat = pyo.Var(bounds=(2, 10), initialize=5)
    m.condensation = pyo.Var(bounds=(325, 375), initialize=348)
    m.subcooling = pyo.Var(bounds=(1, 35), initialize=5)
    simulator = pyomo_fle.black_box(cycle, ["power", "condenser", "evaporator", "discharge"])
    out = simulator(m.evaporation, m.superheat, m.condensation, m.subcooling)
    m.area = pyo.Objective(expr=out["condenser"] + out["evaporator"])
    m.cop = pyo.Objective(expr=HEAT / out["power"], sense=pyo.maximize)
    m.oil = pyo.Constraint(expr=out["discharge"] <= 370)
    m.room = pyo.Constraint(expr=m.area.expr <= 40)
    return m


if __name__ == "__main__":
    results = pyo.SolverFactory("fle").solve(heat_pump(), options={"max_evaluations": 80}).solver
    print(f"{results.termination_condition}: {results.message}")
    results.front.to_csv("heat_pump.csv")

    axes = results.front.plot()
    runs = results.history.to_dict()
    axes.plot(runs["area"], runs["cop"], "x", color="silver", zorder=0, label="other runs")
    axes.set(xlabel="Heat exchangers' area (m²)", ylabel="Coefficient of performance", xlim=(0, 50))
    axes.legend(loc="lower right")
    axes.figure.savefig("heat_pump.png")
    print("The front is in heat_pump.csv and heat_pump.png.")
