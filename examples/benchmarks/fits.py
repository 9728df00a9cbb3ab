"""How right a fit's error bars are.

`errors` compares the standard errors with those from the exact Jacobian at the true minimum, on
curves with simulated measurements. `coverage` counts how often a 95 % interval holds the truth.
"""

import argparse
import logging

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import least_squares

import pyomo_fle

T = np.linspace(0.05, 5, 30)


def decay(height, rate):
    return height * np.exp(-rate * T)


def bell(height, centre, width):
    return height * np.exp(-(((T - centre) / width) ** 2))


# Each curve, its true parameters, and the deviation of a measurement.
CURVES = {
    "decay": (lambda p: decay(*p[:2]) + p[2], [2, 0.7, 0.5], 0.02),
    "two decays": (lambda p: decay(*p[:2]) + decay(*p[2:]), [3, 2, 1, 0.6], 2e-3),
    "saturation": (lambda p: p[0] * T / (p[1] + T), [210, 0.8], 3.0),
    "Arrhenius": (lambda p: p[0] * np.exp(-p[1] / (300 + 8 * T)), [4e6, 5200], 5e-3),
    "Antoine": (lambda p: p[0] - p[1] / (p[2] + 20 * T), [8.07, 1730, 233], 1e-3),
    "logistic": (lambda p: p[0] / (1 + np.exp(p[1] * (p[2] - T))), [70, 1.8, 2.4], 1.0),
    "peak": (lambda p: bell(*p[:3]) + p[3] + p[4] * T, [5, 2.2, 0.7, 1, 0.3], 0.05),
    "ringing": (lambda p: decay(*p[:2]) * np.cos(p[2] * T + p[3]), [1.5, 0.4, 2.5, 0.6], 0.02),
}
FORMS = {
    "exact": {},
    "restated": {"restated": True},
    "7 digits": {"digits": 7},
    "5 digits": {"digits": 5},
}


def experiment(name, seed, restated=False, digits=17):
    """The results, the measurements, and each Var's unit."""
    curve, truth, deviation = CURVES[name]
    rng, size = np.random.default_rng(seed), len(truth)
    measured = rng.normal(curve(truth), deviation)
    start = truth * rng.uniform(0.85, 1.15, size)
    units = 10.0 ** rng.integers(-6, 7, size) if restated else np.ones(size)
    origins = 300 * start * units * (rng.random(size) < 0.3) * restated

    def simulate(*x):
        return [float(f"{y:.{digits}g}") for y in curve((np.array(x) - origins) / units)]

    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(size), initialize=dict(enumerate((start * units + origins).tolist())))
    outputs = pyomo_fle.black_box(simulate, len(T))(*m.p.values())
    pairs = zip(outputs, measured.tolist(), strict=True)
    m.misfit = pyo.Objective(expr=sum((output - y) ** 2 for output, y in pairs))
    return pyo.SolverFactory("fle").solve(m).solver, measured, units


def exact_fit(name, measured):
    """The least sum of squares, and the standard errors there."""
    curve, truth, _ = CURVES[name]
    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    found = least_squares(lambda p: curve(p) - measured, truth, "cs", x_scale="jac", **tight)
    variance = 2 * found.cost / (len(T) - len(truth))
    inverse = np.linalg.pinv(found.jac * found.x)
    return 2 * found.cost, np.sqrt(variance * np.sum(inverse**2, axis=1)) * abs(found.x)


def errors(seeds):
    print(f"{'Outputs':10} {'Fits':>5} {'Solved':>7} {'Within 1 %':>11} {'Within 10 %':>12}")
    for form, how in FORMS.items():
        misses = []
        for name in CURVES:
            for seed in range(seeds):
                results, measured, units = experiment(name, seed, **how)
                least, exact = exact_fit(name, measured)
                if results.objective <= 1.01 * least:
                    found = np.array([*results.fit.standard_errors.values()]) / units
                    misses.append(abs(found / exact - 1).max())
        close, near = (sum(miss < limit for miss in misses) for limit in (0.01, 0.1))
        print(f"{form:10} {seeds * len(CURVES):5} {len(misses):7} {close:11} {near:12}")


def coverage(experiments, name="decay"):
    truth, covered = CURVES[name][1], []
    for seed in range(experiments):
        intervals = experiment(name, seed)[0].fit.intervals(0.95).values()
        covered.append([a <= true <= b for true, (a, b) in zip(truth, intervals, strict=True)])
    shares = ", ".join(f"{100 * share:.1f} %" for share in np.mean(covered, axis=0))
    print(f"In {experiments} experiments, each parameter's interval held the truth in {shares}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["errors", "coverage"])
    parser.add_argument("--seeds", type=int, help="by default 3 for each curve, or 300 experiments")
    arguments = parser.parse_args()
    logging.getLogger("pyomo_fle").setLevel(logging.ERROR)
    if arguments.what == "errors":
        errors(arguments.seeds or 3)
    else:
        coverage(arguments.seeds or 300)
