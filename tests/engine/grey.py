"""Small grey-box models for these tests."""

import numpy as np
import pyomo.environ as pyo

from pyomo_fle import black_box
from tests.models import Spy


def variables(start, bounds=(None, None)):
    """A model with only the Vars `x[i]`, and the list of them."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)), bounds=bounds)
    for variable, value in zip(model.x.values(), start, strict=True):
        variable.set_value(value, skip_validation=True)
    return model, list(model.x.values())


def simulated(function, outputs, start, bounds=(None, None)):
    """A model with no objective yet, the outputs of one box of all its Vars, and the box's spy."""
    model, x = variables(start, bounds)
    spy = Spy(function)
    return model, black_box(spy, outputs, name="box")(*x), spy


def disc(x, y):
    """Minimising the first output with the second at most 1 gives `DISC_SOLUTION`."""
    return (x - 2) ** 2 + (y - 1) ** 2, x * x + y * y


DISC_SOLUTION = np.array([2, 1]) / 5**0.5


def disc_model(function=disc, start=(3, -2), equality=False, limit=1):
    model, (cost, radius), spy = simulated(function, 2, start)
    model.cost = pyo.Objective(expr=cost)
    model.inside = pyo.Constraint(expr=radius == limit if equality else radius <= limit)
    return model, spy


def noisy(function, deviation, seed=0):
    rng = np.random.default_rng(seed)

    def distorted(*x):
        values = np.atleast_1d(function(*x))
        return values + deviation * rng.standard_normal(len(values))

    return distorted
