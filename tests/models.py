"""Small Pyomo models that many tests share."""

import pyomo.environ as pyo
import pytest

import pyomo_fle  # noqa: F401

METHODS = ["adaptive", "original", "bfgs_fd", "pds"]

needs_ipopt = pytest.mark.skipif(
    not pyo.SolverFactory("fle.ipopt").available(), reason="needs the extra [ipopt]"
)


def q(x, y):
    return (x - 1) ** 2 + 10 * (y - 2) ** 2


def rosenbrock(x, y):
    return (1 - x) ** 2 + 100 * (y - x * x) ** 2


class Spy:
    """Records a function's calls, and raises `error` in place of call number `at`."""

    def __init__(self, function=q, error=None, at=None):
        self.function, self.error, self.at = function, error, at
        self.calls = []

    def __call__(self, *arguments):
        if len(self.calls) + 1 == self.at:
            self.at = None
            raise self.error
        self.calls.append(arguments)
        return self.function(*arguments)

    def lowest(self):
        return min(self.function(*arguments) for arguments in self.calls)


def model_of(function=q, start=(0, 0), bounds=(None, None), sense=pyo.minimize):
    """One black box of the Vars `x[i]`. `bounds` is one pair, or a list with a pair for each."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)))
    for index, variable in model.x.items():
        variable.bounds = bounds[index] if isinstance(bounds, list) else bounds
        variable.set_value(start[index], skip_validation=True)
    model.f = pyo.ExternalFunction(function)
    model.cost = pyo.Objective(expr=model.f(*model.x.values()), sense=sense)
    return model


def point(model):
    return [variable.value for variable in model.x.values()]


def solve(model, solver="fle", **options):
    """Returns the `solver` section of the classic results."""
    return pyo.SolverFactory(solver).solve(model, options=options).solver
