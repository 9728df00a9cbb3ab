"""Problems made from a plain function, for testing the engine and the evaluator without Pyomo."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from pyomo_fle.core.options import Options, parse
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import BlackBox, CallSite, Values
from pyomo_fle.engine.methods import optimise
from pyomo_fle.engine.paper.start import begin
from pyomo_fle.evaluation.evaluator import Evaluator
from pyomo_fle.run import run


class OneBox:
    def __init__(self, function, size):
        self.boxes = [BlackBox("f", lambda arguments: (float(function(np.array(arguments))),))]
        self.sites = [CallSite(0, tuple(range(size)), range(1))]

    def run(self, x, call):
        outputs = call(0, tuple(x.tolist()))
        return Values(outputs[0], (), outputs)


class OneBoxAlgebra:
    """The objective is the box's output, and the box's inputs are the variables."""

    kinks = ()

    def __init__(self, size):
        self.shape, self.site_rows = (size + 1, size + 1), [tuple(range(1, size + 1))]
        self.pattern = csr_array(np.roll(np.eye(size + 1), 1, axis=0))
        self.affine = [True] * (size + 1)

    def lift(self, x, call):
        return np.append(x, call(0, tuple(x.tolist())))

    def values(self, columns):
        return np.roll(columns, 1)

    def jacobian(self, columns):
        return self.pattern.copy()

    def hessian(self, columns, weights):
        return csr_array(self.shape)


def problem_of(function, start, lower=-np.inf, upper=np.inf):
    size = len(start)
    lower, upper = np.full(size, lower, float), np.full(size, upper, float)
    names = tuple(f"x[{index}]" for index in range(size))
    start = np.clip(np.array(start, float), lower, upper)
    return Problem(names, start, lower, upper, OneBox(function, size), partial(OneBoxAlgebra, size))


def search_of(function, start, lower=-np.inf, upper=np.inf):
    problem = problem_of(function, start, lower, upper)
    return begin(problem, Evaluator(problem, Options(), lambda iteration: None), seed=0)


def solve(function, start, lower=-np.inf, upper=np.inf, **given):
    options = parse(Options, given)
    problem = problem_of(function, start, lower, upper)
    outcome = run(problem, partial(optimise, options=options), options)
    if outcome.exception:
        raise outcome.exception
    return outcome
