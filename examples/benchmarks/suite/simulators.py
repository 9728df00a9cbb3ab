"""Design problems on third-party simulators, in natural units. They need the extra [simulators].

Each constraint is divided by its size. A run in which the simulator raises has no value.
"""

import re
import runpy
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from suite.design import Design

EXAMPLES = Path(__file__).parents[2]


def _design(name: str, simulate: Callable, variables: Sequence[tuple], limits: int) -> Design:
    """Each variable is its lower bound, its start and its upper bound."""

    def guarded(x):
        try:
            return simulate(*map(float, x))
        except (ValueError, RuntimeError):
            return [np.nan] * (1 + limits)

    lower, start, upper = np.array(variables, float).T
    no_rows = np.empty((0, len(start))), np.empty(0)
    return Design(name, guarded, start, lower, upper, *no_rows, inequalities=limits)


def power_cycle() -> Design:
    """CoolProp. The most net power, within the pinches. It raises above the critical pressure."""
    cycle = runpy.run_path(str(EXAMPLES / "rankine_cycle.py"))["cycle"]

    def simulate(pressure, superheat, condensing, flow, air):
        out = cycle(pressure, superheat, condensing, flow, air, "R245fa")
        pinches = [out[name] for name in ("preheater", "evaporator", "superheater", "condenser")]
        limits = [1 - pinch / 10 for pinch in pinches]
        return 200 * air - out["power"], *limits, 1 - out["water_outlet"] / 343.15

    variables = [(3e5, 1e6, 5e6), (1, 10, 40), (295, 320, 340), (1, 5, 30), (50, 200, 1000)]
    return _design("Power cycle", simulate, variables, 5)


def heat_pump() -> Design:
    """CoolProp. The least yearly cost. It raises where temperatures cross."""
    cycle = runpy.run_path(str(EXAMPLES / "heat_pump.py"))["cycle"]

    def simulate(*temperatures):
        out = cycle(*temperatures)
        area = out["condenser"] + out["evaporator"]
        return 0.6 * out["power"] + 120 * area, out["discharge"] / 360 - 1, area / 30 - 1

    variables = [(250, 262, 278), (2, 5, 10), (325, 355, 375), (1, 5, 35)]
    return _design("Heat pump", simulate, variables, 2)


def _ngspice(netlist: str, *names: str) -> list[float]:
    printed = subprocess.run(
        ["ngspice", "-b"], input=netlist, capture_output=True, text=True
    ).stdout
    found = [re.search(rf"^{name}\s*=\s*(\S+)", printed, re.MULTILINE) for name in names]
    if not all(found):
        raise ValueError("a measurement failed")
    return [float(match[1]) for match in found]


def amplifier() -> Design:
    """ngspice, which prints seven digits. The widest band at a gain of 20 dB."""
    template = re.sub(r"\{\{ (\w+)\S* \}\}", r"{\1}", (EXAMPLES / "amplifier.tpl").read_text())

    def simulate(bottom, collector, emitter):
        netlist = template.format(bottom=bottom, collector=collector, emitter=emitter)
        band, gain, power, room = _ngspice(netlist, "bandwidth", "gain", "power", "headroom")
        return -band, 1 - gain / 20, power / 30 - 1, 1 - room / 4

    variables = [(7e3, 15e3, 30e3), (300, 3e3, 10e3), (30, 400, 1e3)]
    return _design("Amplifier", simulate, variables, 3)


_LADDER = """A low-pass ladder between 50 ohms, with lossy coils
V1 source 0 ac 2
Rs source a 50
C1 a 0 {}
L2 a ab {}
R2 ab b 1
C3 b 0 {}
L4 b bc {}
R4 bc c 1
C5 c 0 {}
Rload c 0 50
.control
ac lin 120 0.1meg 12meg
meas ac lowest min vdb(c) from=0.1meg to=5meg
meas ac leak max vdb(c) from=10meg to=12meg
quit
.endc
.end
"""


def ladder_filter() -> Design:
    """ngspice. The least loss anywhere in the pass band, with 38 dB in the stop band."""

    def simulate(*parts):
        lowest, leak = _ngspice(_LADDER.format(*parts), "lowest", "leak")
        return -lowest, 1 + leak / 38

    capacitor, coil = (1e-10, 5e-10, 3e-9), (3e-7, 1e-6, 6e-6)
    return _design("Filter", simulate, [capacitor, coil] * 2 + [capacitor], 1)


def servo() -> Design:
    """python-control. A lead and a notch for an elastic drive. It raises if that is unstable."""
    import control

    s, times, omega = control.tf("s"), np.linspace(0, 3, 150), np.geomspace(0.3, 300, 200)
    drive = 8 / (s * (0.4 * s + 1)) * 900 / (s**2 + 3 * s + 900)

    def simulate(gain, zero, pole, notch, width):
        lead = gain * (s / zero + 1) / (s / pole + 1)
        loop = lead * drive * (s**2 + 3 * s + notch**2) / (s**2 + 2 * width * notch * s + notch**2)
        sensitivity = control.feedback(1, loop)
        if sensitivity.poles().real.max() >= 0:
            raise RuntimeError("the loop is unstable")
        errors = control.step_response(sensitivity, times).outputs
        peak = np.abs(sensitivity(1j * omega)).max()
        return np.abs(errors).mean(), peak / 1.5 - 1, gain * pole / zero / 25 - 1

    variables = [(0.05, 0.3, 5), (0.5, 5, 20), (5, 20, 200), (15, 25, 60), (0.1, 0.5, 1.5)]
    return _design("Servo", simulate, variables, 2)


def water_main() -> Design:
    """fluids. The cheapest pump head and diameters of a main that feeds six towns."""
    import fluids

    lengths, heights = np.array([3, 5, 2, 6, 4, 3]) * 1e3, np.array([5, 20, 12, 35, 28, 30])
    flows = np.cumsum([0.03, 0.05, 0.02, 0.08, 0.04, 0.06][::-1])[::-1]

    def simulate(head, *diameters):
        drops = [
            fluids.one_phase_dP(998 * flow, 998, 1e-3, diameter, 1e-4, length)
            for flow, diameter, length in zip(flows, diameters, lengths, strict=True)
        ]
        left = head - heights - np.cumsum(drops) / 9790
        cost = 700 * lengths @ np.array(diameters) ** 1.4 + 1.6e5 * flows[0] * head
        return cost, *(1 - left / 25)

    return _design("Water main", simulate, [(40, 90, 200), *[(0.12, 0.5, 0.9)] * 6], 6)


def solar_farm() -> Design:
    """pvlib. The least cost of energy, with enough of it on winter evenings."""
    import pandas as pd
    import pvlib

    days = (f"2025-{month:02}-15" for month in range(1, 13))
    hours = pd.DatetimeIndex([h for day in days for h in pd.date_range(day, periods=24, freq="h")])
    site, hours = pvlib.location.Location(41, 0), hours.tz_localize("UTC")
    sun = site.get_solarposition(hours)
    sky = site.get_clearsky(hours, model="simplified_solis", solar_position=sun)
    zenith, bearing = sun.apparent_zenith.to_numpy(), sun.azimuth.to_numpy()
    evening = np.isin(hours.month, [1, 2, 11, 12]) & (hours.hour >= 15)

    def simulate(tilt, azimuth, coverage, oversizing):
        light = pvlib.bifacial.infinite_sheds.get_irradiance_poa(
            *(tilt, azimuth, zenith, bearing, coverage, 1.5, 2 / coverage),
            *(sky[part].to_numpy() for part in ("ghi", "dhi", "dni")),
            albedo=0.2,
        )["poa_global"]
        power = pvlib.inverter.pvwatts(oversizing * np.nan_to_num(light) / 1e3, 1.0)
        cost = 250 + oversizing * (450 + 40 / coverage)
        return cost / power.sum(), 1 - power[evening].sum() / 3

    variables = [(0, 20, 70), (120, 180, 260), (0.1, 0.5, 0.9), (0.8, 1.1, 2.5)]
    return _design("Solar farm", simulate, variables, 1)


def reformer() -> Design:
    """Cantera. The least energy for hydrogen from methane, with little CO and CH4 left."""
    import cantera

    gas = cantera.Solution("gri30.yaml", transport_model=None)

    def simulate(steam, air, preheat, heat, pressure):
        feed = {"CH4": 1, "H2O": steam, "O2": 0.21 * air, "N2": 0.79 * air}
        gas.TPX = 400, pressure, feed
        cold, mass = gas.h, gas.mean_molecular_weight * sum(feed.values())
        gas.TP = preheat, pressure
        gas.HP = gas.h + heat / mass, pressure
        energy = 8.0e8 + 4.4e7 * steam + 0.8 * mass * (gas.h - cold) + 2e7 * np.log(3e6 / pressure)
        gas.equilibrate("HP")
        hydrogen, monoxide, slip = gas["H2", "CO", "CH4"].X * mass / gas.mean_molecular_weight
        return energy / max(hydrogen, 0.01), monoxide / 0.5 - 1, slip / 0.02 - 1, gas.T / 1100 - 1

    variables = [(1, 3, 7), (0, 1.5, 4), (500, 700, 950), (0, 5e7, 3e8), (2e5, 1e6, 3e6)]
    return _design("Reformer", simulate, variables, 3)


def regression() -> Design:
    """scikit-learn. A support vector machine's least error, with few support vectors."""
    from sklearn.datasets import make_friedman1
    from sklearn.svm import SVR

    inputs, targets = make_friedman1(500, 8, noise=1.0, random_state=0)

    def simulate(penalty, sharpness, margin):
        fit = SVR(C=penalty, gamma=sharpness, epsilon=margin).fit(inputs[:200], targets[:200])
        error = np.sqrt(np.mean((fit.predict(inputs[200:]) - targets[200:]) ** 2))
        return error, len(fit.support_) / 100 - 1

    return _design("Regression", simulate, [(0.1, 1, 3e3), (1e-3, 0.1, 10), (0.01, 0.1, 5)], 1)


# Each with the lowest value that long searches from several starts have found.
SIMULATORS = {
    build.__name__: (build, lowest)
    for build, lowest in (
        (power_cycle, -271294.04),
        (heat_pump, 19018.285),
        (amplifier, -6343685.0),
        (ladder_filter, 0.5853531),
        (servo, 0.04906154),
        (water_main, 9737112.1),
        (solar_farm, 10.284178),
        (reformer, 3.7600401e8),
        (regression, 1.6573588),
    )
}
