"""Design a cooled batch reactor, simulated by an ODE, inside an algebraic flowsheet.

A turns into the product B, which decays into waste, and both reactions release heat. One run of
the simulator gives the cost, the yield and the peak temperature. Around it, unreacted A is
recovered, and the plant must meet a demand.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.integrate import odeint
from scipy.optimize import minimize_scalar

import pyomo_fle

FEED_TEMPERATURE = 300.0  # K
HEATING = 25.0  # K per kmol/m3 that reacts
COOLING = 4.0  # per hour
TURNAROUND = 0.5  # hours between batches
DEMAND = 1.0  # kmol of B per hour
RECOVERY = 0.8  # of the unreacted A


def batch(jacket, hours, concentration):
    def rates(state, _):
        a, b, temperature = state
        first = a * np.exp(6000 * (1 / 340 - 1 / temperature))
        second = 0.15 * b * np.exp(9000 * (1 / 340 - 1 / temperature))
        warming = HEATING * (first + second) + COOLING * (jacket - temperature)
        return -first, first - second, warming

    def run(state, times):
        return odeint(rates, state, times, rtol=1e-12, atol=1e-12)

    times = np.linspace(0, hours, 30)
    states = run((concentration, 0, FEED_TEMPERATURE), times)
    # The largest value on the grid alone would have kinks.
    before = max(states[:, 2].argmax() - 1, 0)
    span = min(2 * times[1], hours - times[before])
    peak = minimize_scalar(lambda time: -run(states[before], (0, time))[1, 2], bounds=(0, span))
    a, b, _ = states[-1] / concentration
    return {
        "cost": 0.02 * (jacket - FEED_TEMPERATURE) * hours,  # per m3 and batch
        "yield": b,
        "unreacted": a,
        "peak": -peak.fun,
    }


def plant():
    m = pyo.ConcreteModel()
    m.jacket = pyo.Var(initialize=320, bounds=(300, 370))  # K
    m.hours = pyo.Var(initialize=2, bounds=(0.2, 8))
    m.concentration = pyo.Var(initialize=1, bounds=(0.2, 4))  # kmol/m3
    m.volume = pyo.Var(initialize=2, bounds=(0.1, 20))  # m3
    m.fresh = pyo.Var(initialize=1, bounds=(0, None))  # kmol/h
    m.recycled = pyo.Var(initialize=0.1, bounds=(0, None))  # kmol/h

    reactor = pyomo_fle.black_box(batch, outputs=["cost", "yield", "unreacted", "peak"])
    out = reactor(m.jacket, m.hours, m.concentration)
    throughput = m.volume / (m.hours + TURNAROUND)
    feed = m.fresh + m.recycled

    m.mixer = pyo.Constraint(expr=feed == throughput * m.concentration)
    m.separator = pyo.Constraint(expr=m.recycled == RECOVERY * out["unreacted"] * feed)
    m.recycle_limit = pyo.Constraint(expr=m.recycled <= 0.3 * feed)
    m.demand = pyo.Constraint(expr=out["yield"] * feed >= DEMAND)
    m.safety = pyo.Constraint(expr=out["peak"] <= 345)
    m.cost = pyo.Objective(
        expr=10 * m.fresh + 2 * m.recycled + 1.5 * m.volume**0.6 + out["cost"] * throughput
    )
    return m


if __name__ == "__main__":
    for name in ("fle", "fle.ipopt"):
        solver, m = pyo.SolverFactory(name), plant()
        if not solver.available(exception_flag=False):
            print(f'{name}: skipped. Install it with: pip install ".[ipopt]"')
            continue
        result = solver.solve(m).solver
        print(
            f"{name}: {result.termination_condition} after {result.evaluations} simulations, "
            f"cost {result.objective:.5f} per hour, violation {result.violation:.0e}\n"
            f"  {m.volume.value:.2f} m3 at {m.concentration.value:.2f} kmol/m3, "
            f"{m.hours.value:.2f} h with the jacket at {m.jacket.value:.1f} K"
        )
