"""Small models, and a way to run compiled ones without a solver."""

import numpy as np
import pyomo.environ as pyo

from pyomo_fle.core.gateway import Sample
from pyomo_fle.model.compiler import compile_model

TOLERANCE = 1e-6


class Recorded:
    """A function that lists the arguments of its calls."""

    def __init__(self, function):
        self.function = function
        self.calls = []

    def __call__(self, *arguments):
        self.calls.append(arguments)
        return self.function(*arguments)


def bowl(x, y):
    return (x - 1) ** 2 + 10 * (y - 2) ** 2


def model_with(names="x y", **functions):
    """Vars that start at 0, and an ExternalFunction for each keyword."""
    m = pyo.ConcreteModel()
    for name in names.split():
        m.add_component(name, pyo.Var(initialize=0))
    for name, function in functions.items():
        m.add_component(name, pyo.ExternalFunction(function))
    return m


def problem_of(m, objective=None):
    if objective is not None:
        m.cost = pyo.Objective(expr=objective)
    return compile_model(m, TOLERANCE).problem


def caller(program):
    return lambda site, arguments: program.boxes[program.sites[site].box].function(arguments)


def run(problem, *x):
    return problem.program.run(np.array(x, float), caller(problem.program))


def rows_at(problem, *x):
    return dict(zip(problem.nonlinear.names, run(problem, *x).constraints, strict=True))


def solution_at(m, *x):
    compiled = compile_model(m, TOLERANCE)
    values = run(compiled.problem, *x)
    sample = Sample(np.array(x, float), values.objective, outputs=np.array(values.outputs))
    return {var.name: value for var, value in compiled.solution(sample)}
