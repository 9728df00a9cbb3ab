"""Design an organic Rankine cycle that makes power from hot water, with CoolProp's fluids.

Needs the extra [coolprop]. With a path as its argument, it writes a report there.
"""

import sys

import numpy as np
import pyomo.environ as pyo
from CoolProp.CoolProp import PropsSI

import pyomo_fle

FLUIDS = ["R245fa", "Isobutane", "Isopentane"]
WATER_TEMPERATURE, WATER_CAPACITY = 423.15, 42e3  # K, and W/K: 10 kg/s at 150 °C
AIR_TEMPERATURE, AIR_HEAT = 288.15, 1005.0  # K, J/(kg K)
FAN_WORK = 200.0  # J for each kg of air
PUMP_EFFICIENCY, TURBINE_EFFICIENCY = 0.7, 0.8
PINCH = 10.0  # K
OUTPUTS = ["power", "water_outlet", "preheater", "evaporator", "superheater", "condenser"]


def cycle(pressure, superheat, condensing, flow, air, fluid):
    """The shaft power in W, the water's outlet in K, and each exchanger's pinch in K."""
    if pressure >= PropsSI("pcrit", fluid):
        raise ValueError(f"{fluid} does not boil at {pressure:.0f} Pa")

    def state(wanted, *given):
        return PropsSI(wanted, *given, fluid)

    low, liquid, entropy = state(["P", "H", "S"], "T", condensing, "Q", 0)
    pumped = liquid + (state("H", "P", pressure, "S", entropy) - liquid) / PUMP_EFFICIENCY
    boiling, bubble = state(["T", "H"], "P", pressure, "Q", 0)
    vapour, entropy = state(["H", "S"], "P", pressure, "T", boiling + superheat)
    expanded = vapour - TURBINE_EFFICIENCY * (vapour - state("H", "P", low, "S", entropy))
    dew = state("H", "T", condensing, "Q", 1)

    def water(enthalpy):
        """Its temperature where the fluid, which flows against it, has this enthalpy."""
        return WATER_TEMPERATURE - flow * (vapour - enthalpy) / WATER_CAPACITY

    # Near the critical point, the streams come closest before the fluid boils.
    preheating = np.linspace(pumped, bubble, 8)[:-1]
    return {
        "power": flow * (vapour - expanded - (pumped - liquid)),
        "water_outlet": water(pumped),
        "preheater": min(water(h) - state("T", "P", pressure, "H", h) for h in preheating),
        "evaporator": water(bubble) - boiling,
        "superheater": WATER_TEMPERATURE - boiling - superheat,
        "condenser": condensing - AIR_TEMPERATURE - flow * (dew - liquid) / (air * AIR_HEAT),
    }


def simulate(pressure, superheat, condensing, flow, air, *chosen):
    return cycle(pressure, superheat, condensing, flow, air, FLUIDS[chosen.index(1)])


def plant():
    m = pyo.ConcreteModel()
    m.pressure = pyo.Var(initialize=1e6, bounds=(3e5, 5e6))  # Pa, in the evaporator
    m.superheat = pyo.Var(initialize=10, bounds=(1, 40))  # K
    m.condensing = pyo.Var(initialize=320, bounds=(295, 340))  # K
    m.flow = pyo.Var(initialize=5, bounds=(1, 30))  # kg/s of the fluid
    m.air = pyo.Var(initialize=200, bounds=(50, 1000))  # kg/s
    m.uses = pyo.Var(FLUIDS, domain=pyo.Binary, initialize=lambda _, fluid: int(fluid == FLUIDS[0]))
    m.one_fluid = pyo.Constraint(expr=sum(m.uses.values()) == 1)

    box = pyomo_fle.black_box(simulate, OUTPUTS, name="cycle")
    out = box(m.pressure, m.superheat, m.condensing, m.flow, m.air, *m.uses.values())
    m.pinch = pyo.Constraint(OUTPUTS[2:], rule=lambda _, exchanger: out[exchanger] >= PINCH)
    m.reinjection = pyo.Constraint(expr=out.water_outlet >= 343.15)  # minerals settle below 70 °C
    m.net_power = pyo.Objective(expr=out.power - FAN_WORK * m.air, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    m = plant()
    result = pyo.SolverFactory("fle").solve(m).solver
    (fluid,) = (fluid for fluid in FLUIDS if m.uses[fluid].value == 1)
    print(
        f"{result.termination_condition} after {result.evaluations} simulations, "
        f"of which {result.failures} failed\n"
        f"{result.objective / 1e3:.1f} kW from {m.flow.value:.2f} kg/s of {fluid}, boiling at "
        f"{m.pressure.value / 1e5:.2f} bar with {m.superheat.value:.1f} K of superheat,\n"
        f"and condensing at {m.condensing.value:.1f} K in {m.air.value:.0f} kg/s of air"
    )
    print("Active limits, and the watts gained for each unit by which one is raised:")
    for limit in result.active:
        if limit.side != "equal":
            print(f"  {limit.name}: {'unknown' if limit.dual is None else round(limit.dual)}")

    if len(sys.argv) > 1:
        pyomo_fle.report(result, sys.argv[1])
