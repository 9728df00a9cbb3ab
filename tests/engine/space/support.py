from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pyomo_fle.core.problem import Constraints
from pyomo_fle.engine.space.polytope import Polytope
from tests.engine.support import TOLERANCE
from tests.plain import problem_of


def polytope_of(matrix, least, most, lower=-np.inf, upper=np.inf):
    """The rows are named `row0` and so on, and all units are 1."""
    matrix = np.array(matrix, float)
    count, size = matrix.shape
    names = tuple(f"row{index}" for index in range(count))
    problem = replace(
        problem_of(sum, np.zeros(size), lower, upper),
        linear=Constraints(names, np.full(count, least, float), np.full(count, most, float)),
        matrix=csr_array(matrix),
    )
    return Polytope(problem, np.ones(size), TOLERANCE)


def simplex(size=3):
    return polytope_of([np.ones(size)], 1, 1, lower=0)
