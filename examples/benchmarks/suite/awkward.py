"""Random designs with awkward starts: at 0, decades too large or too small, or far from the origin.

Each cost is a sum of terms such as engineers write, with its minimum near 1 in every variable. The
user's units are then drawn from 1e-11 to 1e8.
"""

import math

import numpy as np

from suite.case import Vector, generator
from suite.design import Design
from suite.restating import Restatement

# Each term, and the least value at which it is defined.
_TERMS = [
    (lambda z: (z - 1) ** 2, -math.inf),
    (lambda z: z + np.exp(1 - z) - 2, -math.inf),
    (lambda z: 1 - np.exp(-((z - 1) ** 2)) + 0.02 * (z - 1) ** 2, -math.inf),
    (lambda z: z + 4 / (1 + z) - 3, 0.0),
    (lambda z: z - 2 * np.sqrt(z) + 1, 0.0),
    (lambda z: z + 1 / z - 2, 1e-4),
    (lambda z: np.log(z) ** 2, 1e-4),
    (lambda z: z**1.3 / 1.3 + z**-5.0 / 5 - 0.9692, 1e-4),
]
# The decades in which a start may lie: near the answer, far above it and far below it.
_DECADES = [(-0.4, 0.4), (1.0, 3.0), (-3.0, -1.0)]
_SHARE_AT_ZERO, _SHARE_BOUNDED, _SHARE_SHIFTED = 0.4, 0.4, 0.2


def design(number: int) -> tuple[Design, Restatement]:
    """In units that suit it, and the way to the user's."""
    rng = generator("awkward", number)
    size, limits = int(rng.integers(2, 6)), int(rng.integers(3))
    terms, floors = zip(*(_TERMS[k] for k in rng.integers(len(_TERMS), size=size)), strict=True)
    lower, weights = np.array(floors), 10 ** rng.uniform(-0.7, 0.3, size)
    start = np.array([10 ** rng.uniform(*_DECADES[k]) for k in rng.integers(3, size=size)])
    start[(lower <= 0) & (rng.random(size) < _SHARE_AT_ZERO)] = 0.0
    upper = np.maximum(start, 1) * 10 ** rng.uniform(0.5, 3, size)
    upper[rng.random(size) > _SHARE_BOUNDED] = math.inf
    coupling, mixtures = rng.normal(0, 0.5, size), rng.dirichlet(np.ones(size), limits)
    levels, power = rng.uniform(0.8, 1.4, limits), rng.choice([-1.0, 1.0])

    def simulate(z: Vector) -> Vector:
        cost = 1 + sum(w * term(each) for w, term, each in zip(weights, terms, z, strict=True))
        cost += (coupling @ (z / np.sqrt(1 + z * z / 25) - 1)) ** 2
        return np.r_[cost, ((1 + mixtures @ np.hypot(z, 0.1)) / (1 + levels)) ** power - 1]

    shifted = (start > 0) & (rng.random(size) < _SHARE_SHIFTED)
    origins = -(10 ** rng.uniform(1.5, 3, size)) * shifted
    stated = Restatement(10 ** rng.uniform(-11, 8, size), origins, 10 ** rng.uniform(-4, 7))
    no_rows = np.empty((0, size)), np.empty(0)
    return Design(f"{number}", simulate, start, lower, upper, *no_rows, (), limits), stated
