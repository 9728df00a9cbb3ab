"""Models with a mutable Param `swept`, which moves the optimum and reaches no simulator."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pyomo_fle import black_box

FLUID = "R245fa"
BRINE_IN, BRINE_HEAT_RATE = 423.0, 42e3  # K, W/K
WATER_IN, WATER_HEAT_RATE = 288.0, 400e3


class Sweep(NamedTuple):
    title: str
    simulate: Callable
    build: Callable[[Callable], pyo.ConcreteModel]
    span: tuple[float, float]


def cycle(pressure: float, superheat: float, condensing: float, flow: float) -> tuple:
    """An organic Rankine cycle: its net power, its exchangers' conductance, and their pinches."""
    from CoolProp.CoolProp import PropsSI

    def state(wanted: str, *given: object) -> float:
        return PropsSI(wanted, *given, FLUID)

    boiling = state("T", "P", pressure, "Q", 0)  # It raises above the critical pressure.
    low, liquid, density = (state(each, "T", condensing, "Q", 0) for each in "PHD")
    pumped = liquid + (pressure - low) / density / 0.7
    hot, entropy = (state(each, "P", pressure, "T", boiling + superheat) for each in "HS")
    expanded = hot - 0.8 * (hot - state("H", "P", low, "S", entropy))
    to_boil = flow * (hot - state("H", "P", pressure, "Q", 0))
    pinch = BRINE_IN - to_boil / BRINE_HEAT_RATE - boiling
    to_condense = flow * (state("H", "T", condensing, "Q", 1) - liquid)
    cold_pinch = condensing - WATER_IN - to_condense / WATER_HEAT_RATE
    ends = BRINE_IN - boiling - superheat, condensing - WATER_IN
    conductance = sum(
        2 * flow * duty / (abs(near) + abs(far))
        for duty, near, far in zip(
            (hot - pumped, expanded - liquid), (pinch, cold_pinch), ends, strict=True
        )
    )
    return flow * (hot - expanded - pumped + liquid), conductance, pinch, cold_pinch


def cycle_model(simulate: Callable) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.swept = pyo.Param(mutable=True, initialize=0.1, doc="the price of power, per kWh")
    m.pressure = pyo.Var(bounds=(5e5, 45e5), initialize=12e5)
    m.superheat = pyo.Var(bounds=(1, 30), initialize=10)
    m.condensing = pyo.Var(bounds=(295, 330), initialize=310)
    m.flow = pyo.Var(bounds=(1, 30), initialize=8)
    power, conductance, pinch, cold_pinch = black_box(simulate, 4)(
        m.pressure, m.superheat, m.condensing, m.flow
    )
    m.profit = pyo.Objective(expr=m.swept * 8 * power - 3 * conductance**0.8, sense=pyo.maximize)
    m.pinch = pyo.Constraint(expr=pinch >= 5)
    m.cold_pinch = pyo.Constraint(expr=cold_pinch >= 5)
    return m


def reactors(*settings: float) -> float:
    """The yield of B from A -> B -> C in stirred tanks, given the temperatures, then the times."""
    a, b = 1.0, 0.0
    for temperature, time in np.reshape(settings, (2, -1)).T:
        first, second = (
            k * math.exp(e * (1 / 350 - 1 / temperature)) for k, e in [(0.2, 5e3), (0.02, 9e3)]
        )
        a = a / (1 + first * time)
        b = (b + first * time * a) / (1 + second * time)
    return b


def reactors_model(simulate: Callable) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.swept = pyo.Param(mutable=True, initialize=1, doc="the cost of a minute of residence")
    m.temperature = pyo.Var(range(3), bounds=(300, 420), initialize=350)
    m.time = pyo.Var(range(3), bounds=(0.5, 60), initialize=5)
    (made,) = black_box(simulate, 1)(*m.temperature.values(), *m.time.values())
    m.profit = pyo.Objective(expr=1000 * made - m.swept * sum(m.time.values()), sense=pyo.maximize)
    return m


def beam(*heights: float) -> tuple[float, float]:
    """The tip's deflection in mm, and the root's stress in MPa, of a stepped steel cantilever."""
    heights, ends = np.array(heights), np.linspace(2000, 0, len(heights) + 1)
    moments = 5e3 * ends[:-1] + np.cumsum(10 * heights[::-1])[::-1] * ends[:-1] / 20
    bending = moments / ends[:-1] * -np.diff(ends**3) / 3 / (2.1e5 * 40 * heights**3 / 12)
    return bending.sum(), 6 * moments[0] / (40 * heights[0] ** 2)


def beam_model(simulate: Callable) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.swept = pyo.Param(mutable=True, initialize=10, doc="the largest deflection, in mm")
    m.height = pyo.Var(range(8), bounds=(20, 300), initialize=150)
    deflection, stress = black_box(simulate, 2)(*m.height.values())
    m.mass = pyo.Objective(expr=0.0785 * sum(m.height.values()))
    m.stiff = pyo.Constraint(expr=deflection <= m.swept)
    m.strong = pyo.Constraint(expr=stress <= 80)
    return m


SWEEPS = {
    "cycle": Sweep("Rankine cycle, 4 variables, a price", cycle, cycle_model, (0.06, 0.2)),
    "reactors": Sweep("Three reactors, 6 variables, a cost", reactors, reactors_model, (2, 8)),
    "beam": Sweep("Stepped beam, 8 variables, a limit", beam, beam_model, (5, 20)),
}
