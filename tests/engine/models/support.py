import numpy as np

from pyomo_fle.engine.models.surrogate import Surrogate


class Exponential:
    """A group's model whose outputs are `exp(rates @ inputs)`."""

    def __init__(self, rates):
        self.rates = np.array(rates, float)

    def at(self, inputs):
        return np.exp(self.rates @ inputs)

    def slopes(self, inputs):
        return self.at(inputs)[:, None] * self.rates

    def hessian(self, inputs, weights):
        return (self.rates.T * weights) @ self.slopes(inputs)


def random_surrogate(layout):
    rng = np.random.default_rng(0)
    shapes = [(len(group.outputs), len(group.rows)) for group in layout.groups]
    return Surrogate(layout, [Exponential(rng.uniform(-0.7, 0.7, shape)) for shape in shapes])
