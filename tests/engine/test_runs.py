"""Whole runs of the engine: which steps they take, in what batches, and at what size."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_fle.core.options import Options
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine.methods import optimise
from pyomo_fle.evaluation.evaluator import Evaluator
from tests.plain import problem_of, solve


def bowl(x):
    gaps = np.diff(x - np.linspace(1, 2, len(x)), prepend=0, append=0)
    return np.sum(gaps**2 + gaps**4 / 4)


def with_noise(function, deviation):
    rng = np.random.default_rng(0)
    return lambda x: function(x) + deviation * rng.standard_normal()


class Rounds:
    """A gateway that claims to have workers, and counts the rounds that they would take."""

    def __init__(self, evaluator, width):
        self.width, self.rounds, self._evaluator = width, 0, evaluator

    def __getattr__(self, name):
        return getattr(self._evaluator, name)

    def samples(self, points, resample=False):
        points = list(points)
        self.rounds += math.ceil(len(points) / self.width)
        return self._evaluator.samples(points, resample=resample)

    def values(self, points, resample=False):
        return np.array([sample.objective for sample in self.samples(points, resample)])

    def value(self, point, resample=False):
        return self.values([point], resample)[0]


def drive(function, start, width=1, **settings):
    """Returns the rounds taken, and the count of each named step."""
    problem, options, steps = problem_of(function, start), Options(**settings), Counter()
    gateway = Rounds(Evaluator(problem, options, lambda done: steps.update([done.name])), width)
    with pytest.raises(Stop), np.errstate(all="ignore"):
        optimise(problem, gateway, options)
    return gateway.rounds, steps


def test_the_model_leads_when_smooth_and_gradients_at_kinks():
    _, smooth = drive(bowl, np.zeros(4), target=1e-8)
    _, kinked = drive(lambda x: np.abs(np.cumsum(x - 1)).sum(), np.zeros(4), target=1e-8)
    assert smooth["model"] > 10 and not smooth["bfgs"]
    assert kinked["bfgs"] and kinked["model"] < smooth["model"]


@pytest.mark.parametrize(("deviation", "target"), [(0, 1e-4), (1e-3, 1e-2)])
def test_eight_workers_need_a_quarter_of_the_rounds(deviation, target):
    alone, together = (
        drive(with_noise(bowl, deviation), np.zeros(16), width, target=target)[0]
        for width in (1, 8)
    )
    assert 4 * together <= alone


def test_many_variables_are_solved_by_gradient_steps():
    outcome = solve(lambda x: np.sum((x - 1) ** 2 + (x - 1) ** 4), np.linspace(-1, 0, 120))
    assert outcome.status is Status.CONVERGED
    assert outcome.best.objective < 1e-10


def test_many_variables_under_noise_end_with_an_estimate():
    def sphere(x):
        return np.sum((x - 1) ** 2)

    outcome = solve(with_noise(sphere, 1e-3), np.zeros(101))
    assert outcome.status is Status.CONVERGED and "lost in the noise" in outcome.message
    assert sphere(outcome.best.x) < 0.05
    assert outcome.best.objective == pytest.approx(sphere(outcome.best.x), abs=2e-3)


SHAPES = [
    lambda x: x @ x,
    lambda x: np.floor(np.abs(x)).sum(),
    lambda x: np.sqrt(np.abs(x)).sum(),
    lambda x: np.sin(1e3 * x).sum(),
    lambda x: x @ x if x[0] > 0 else 1e300,
    lambda x: 1e308 * np.sign(np.sin(1e9 * x.sum())),
]


@pytest.mark.slow
@given(st.sampled_from(SHAPES), st.integers(1, 3), st.integers(0, 10_000))
@settings(max_examples=25, deadline=None)
def test_wild_functions_keep_the_bounds_and_the_budget_and_raise_nothing(shape, size, seed):
    rng = np.random.default_rng(seed)
    start = rng.standard_normal(size) * 10.0 ** rng.integers(-6, 6, size)
    lower = start - rng.choice([0, 1e-9, 1, np.inf], size)
    upper = start + rng.choice([1e-3, 10, np.inf], size)
    failures, calls = rng.choice([0, 0.3]), []

    def function(x):
        calls.append(x)
        return math.nan if len(calls) > 1 and rng.random() < failures else shape(x)

    outcome = solve(function, start, lower, upper, max_evaluations=80)
    assert len(calls) <= 80
    assert (lower <= calls).all() and (upper >= calls).all()
    assert math.isfinite(outcome.best.objective)
