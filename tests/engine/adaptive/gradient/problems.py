import numpy as np

from pyomo_fle.engine.adaptive.gradient import GradientStep
from tests.plain import search_of


def descend(function, start, lower=-np.inf, upper=np.inf, noise=0.0):
    """Take steps until the step says that it is done. Spending the whole budget would raise."""
    search = search_of(function, start, lower, upper)
    step = GradientStep(np.ones(len(start)), 1e-8)
    step.noise = noise
    finish(step, search)
    return search, step


def finish(step, search):
    with np.errstate(all="ignore"):
        while step.take(search):
            pass


class Spy:
    """A function that keeps the points it is given, and the values there."""

    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        self.points.append(x)
        self.values.append(self.function(x))
        return self.values[-1]

    def cost_of(self, goal):
        return 1 + np.flatnonzero(np.array(self.values) < goal)[0]


def bowl(x):
    return (x[0] - 1) ** 2 + 10 * (x[1] - 2) ** 2


def ellipsoid(x):
    return np.linspace(1, 10, len(x)) @ (x - 1) ** 2


def rosenbrock(x):
    return (x[0] - 1) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2


def curved_kink(x):
    return abs(x[0] - 1) + 10 * abs(x[1] - x[0] ** 2)


def largest_miss(x):
    return np.abs(x - np.arange(1, len(x) + 1)).max()


def crescent(x):
    """The maximum of a convex and a concave quadratic, with the least value 0."""
    circle = x[0] ** 2 + (x[1] - 1) ** 2 - 1
    return x[1] + abs(circle)


def penalised(x):
    """A linear function on the unit ball, by an exact penalty, with the least value 0."""
    return np.sqrt(len(x)) - x.sum() + 10 * max(x @ x - 1, 0)
