"""Models made from one function of a vector, and the engine's state at their start."""

import numpy as np
import pyomo.environ as pyo
from hypothesis import strategies as st

from pyomo_fle import black_box
from pyomo_fle.core.options import Options, parse
from pyomo_fle.engine.local.descent import Run, prepare
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.evaluation.evaluator import Evaluator
from pyomo_fle.model.compiler import compile_model
from tests.models import point, solve

TOLERANCE = 1e-6

generators = st.integers(0, 10_000).map(np.random.default_rng)


def model_around(simulate, start, bounds=(None, None), limits=0):
    """Minimise the first output of one box of all `x[i]`, with `limits` more of them at most 0.

    `bounds` is one pair, or a list with a pair for each. `model.seen` lists the box's arguments.
    """
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)))
    for index, variable in model.x.items():
        variable.bounds = bounds[index] if isinstance(bounds, list) else bounds
        variable.set_value(float(start[index]), skip_validation=True)
    seen = model.seen = []

    def box(*x):
        seen.append(np.array(x))
        return np.atleast_1d(simulate(np.array(x)))

    outputs = black_box(box, 1 + limits, name="plant")(*model.x.values())
    model.cost = pyo.Objective(expr=outputs[0])
    model.limit = pyo.Constraint(range(limits), rule=lambda _, row: outputs[1 + row] <= 0)
    return model


def solved(model, **options):
    """The results' `solver` section, and the loaded `x`."""
    return solve(model, **options), np.array(point(model))


def problem_of(model):
    return compile_model(model, TOLERANCE).problem


def context_of(model, **given):
    """What the steps work with, once the start has been evaluated."""
    problem, options = problem_of(model), parse(Options, given)
    gateway = Evaluator(problem, options, lambda iteration: None)
    run = Run(problem, gateway, options, np.random.default_rng(options.seed), [])
    nothing = np.zeros(problem.size, bool)
    return prepare(run, Coordinates(problem, problem.start, nothing, nothing))


def differences(function, x, step=1e-6):
    """Central ones, with a last axis for the entries of `x`."""
    rises = [np.subtract(function(x + move), function(x - move)) for move in step * np.eye(len(x))]
    return np.stack(rises, axis=-1) / (2 * step)


def context_at(simulate, start, bounds=(None, None), limits=0, **given):
    return context_of(model_around(simulate, start, bounds, limits), **given)
