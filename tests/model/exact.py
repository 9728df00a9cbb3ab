"""Accurate solutions of small models and slopes of their boxes, without the engine."""

import numpy as np
from scipy.optimize import minimize

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Slopes
from pyomo_fle.model.compiler import compile_model
from tests.model.support import TOLERANCE, caller, run


def sample_and_slopes(problem, x):
    """The boxes' slopes are central differences, which are exact for quadratics."""
    call, sites = caller(problem.program), [None] * len(problem.program.sites)

    def measuring(site, arguments):
        columns = []
        for position in problem.program.sites[site].varying:
            step = 1e-4 * max(abs(arguments[position]), 1)
            ahead, behind = list(arguments), list(arguments)
            ahead[position] += step
            behind[position] -= step
            columns.append(np.subtract(call(site, ahead), call(site, behind)) / (2 * step))
        sites[site] = np.transpose(columns)
        return call(site, arguments)

    x = np.array(x, float)
    objective, bodies, outputs = problem.program.run(x, measuring)
    for index, site in enumerate(problem.program.sites):
        if sites[index] is None:
            sites[index] = np.full((len(site.outputs), len(site.varying)), np.nan)
    violation = problem.violations(x, np.array(bodies)).max(initial=0)
    return Sample(x, objective, np.array(bodies), np.array(outputs), violation), Slopes(sites)


def sensitivity_at(m, *x):
    compiled = compile_model(m, TOLERANCE)
    return compiled.sensitivity(*sample_and_slopes(compiled.problem, x))


def optimum(m):
    """The user's best objective, and where the searched variables then stand."""
    problem = compile_model(m, TOLERANCE).problem
    lower = np.concatenate([problem.linear.lower, problem.nonlinear.lower])
    upper = np.concatenate([problem.linear.upper, problem.nonlinear.upper])

    def bodies(x):
        linear = [] if problem.matrix is None else problem.matrix @ x
        return np.concatenate([linear, run(problem, *x).constraints])

    def slacks(x):
        both = np.concatenate([bodies(x) - lower, upper - bodies(x)])
        return both[np.isfinite(both) & np.tile(lower < upper, 2)]

    result = minimize(
        lambda x: run(problem, *x).objective,
        problem.start,
        method="SLSQP",
        jac="3-point",
        bounds=list(zip(problem.lower, problem.upper, strict=True)),
        constraints=[
            {"type": "eq", "fun": lambda x: (bodies(x) - lower)[lower == upper]},
            {"type": "ineq", "fun": slacks},
        ],
        options={"ftol": 1e-13},
    )
    return problem.sign * result.fun, result.x
