"""A decay that is fitted in many ways, and its errors from the exact Jacobian."""

import numpy as np
import pyomo.environ as pyo

import pyomo_fle

TIMES = np.linspace(0.2, 4, 12)
START = {"a": 1.0, "k": 1.0, "c": 0.1}


def decay(a, k, c):
    return a * np.exp(-k * TIMES) + c


MEASURED = np.random.default_rng(1).normal(decay(2, 0.7, 0.5), 0.02).tolist()


def plain(residuals):
    return sum(r**2 for r in residuals)


def calibration(function=decay, start=START, objective=plain, sense=pyo.minimize):
    """The Vars have the names in `start`, and `m.out` holds the outputs."""
    m = pyo.ConcreteModel()
    for name, value in start.items():
        m.add_component(name, pyo.Var(initialize=value))
    out = pyomo_fle.black_box(function, len(TIMES), name="decay")(*map(m.component, start))
    m.out = pyo.Expression(range(len(TIMES)), rule=lambda _, i: out[i])
    residuals = [value - measured for value, measured in zip(out, MEASURED, strict=True)]
    m.misfit = pyo.Objective(expr=objective(residuals), sense=sense)
    return m


def jacobian(a, k, c):
    return np.column_stack([np.exp(-k * TIMES), -a * TIMES * np.exp(-k * TIMES), 1 + 0 * TIMES])


def covariance(a, k, c, weights=None, moves=None):
    """With a matrix of `weights`, and only along the columns of `moves`."""
    weights = np.eye(len(TIMES)) if weights is None else weights
    moves = np.eye(3) if moves is None else np.array(moves, float)
    residuals, slopes = decay(a, k, c) - MEASURED, jacobian(a, k, c) @ moves
    variance = residuals @ weights @ residuals / (len(TIMES) - moves.shape[1])
    return variance * moves @ np.linalg.inv(slopes.T @ weights @ slopes) @ moves.T


def errors(fit, **how):
    """What the standard errors should be at the fit's own values."""
    exact = covariance(*(fit.values[name] for name in START), **how)
    return dict(zip(START, np.sqrt(exact.diagonal()), strict=True))
