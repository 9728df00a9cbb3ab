"""One model, smooth, then noisy, then with kinks, through FLE and through Ipopt.

Needs the extras [ipopt] and [plot]. With a path as its argument, it draws the runs there.
"""

import sys

import numpy as np
import pyomo.environ as pyo
from matplotlib.figure import Figure

import pyomo_fle

SIZE = 4
NOISE = 1e-3
rng = np.random.default_rng(0)


def residuals(x):
    """Those of Rosenbrock's curved valley. All vanish where every variable is 1."""
    x = np.array(x)
    return np.r_[10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]]


def smooth(*x):
    return np.sum(residuals(x) ** 2)


def noisy(*x):
    return smooth(*x) * rng.normal(1, NOISE)


def kinked(*x):
    return np.sum(np.abs(residuals(x)))


def build(simulator):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(SIZE), initialize=-0.5, bounds=(-3, 3))
    model.simulate = pyo.ExternalFunction(simulator)
    model.cost = pyo.Objective(expr=model.simulate(*model.x.values()))
    return model


figure = Figure(figsize=(10, 3), layout="constrained")
for simulator, axes in zip((smooth, noisy, kinked), figure.subplots(1, 3), strict=True):
    comparison = pyomo_fle.compare(
        build(simulator), ["fle", "fle.ipopt"], options={"max_evaluations": 800}
    )
    print(f"\n{simulator.__name__}\n{comparison}")
    comparison.plot(axes).set_title(simulator.__name__)
    axes.set_ylim(bottom=1e-10)

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=100)
