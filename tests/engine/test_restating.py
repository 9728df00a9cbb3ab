"""Properties of whole runs on random convex problems, each stated in two ways."""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.engine.support import TOLERANCE, model_around, solved

# Shrinking a seed finds nothing simpler.
few = settings(max_examples=3, phases=[Phase.generate])
seeds = st.integers(0, 10_000)


class Convex(NamedTuple):
    """A smooth bowl that is no quadratic, perhaps with its bottom outside a ball."""

    mixing: np.ndarray
    bottom: np.ndarray
    start: np.ndarray
    limits: int

    def cost(self, x):
        offsets = self.mixing @ (x - self.bottom)
        return np.sum(np.hypot(1, offsets) + 0.1 * offsets**2)

    def __call__(self, x):
        return [self.cost(x), x @ x - 1][: 1 + self.limits]

    def model(self):
        return model_around(self, self.start, limits=self.limits)


def convex(seed, limits):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 5)
    mixing = np.linalg.qr(rng.standard_normal((size, size)))[0] * rng.uniform(1, 3, (size, 1))
    bottom = rng.choice([-1, 1], size) * rng.uniform(1, 2, size)
    return Convex(mixing, bottom, rng.uniform(-2, 2, size), limits)


def idle_row(problem):
    model = problem.model()
    model.idle = pyo.Constraint(expr=sum(model.x.values()) <= 1e9)
    return model


def idle_curve(problem):
    model = problem.model()
    model.idle = pyo.Constraint(expr=sum(each**2 for each in model.x.values()) <= 1e4)
    return model


def idle_output(problem):
    return model_around(
        lambda x: [*problem(x), np.sin(x).sum() - 100], problem.start, limits=problem.limits + 1
    )


def variable_of_no_box(problem):
    model = problem.model()
    model.other = pyo.Var(initialize=0)
    model.cost.expr += (model.other - 1) ** 2
    return model


@pytest.mark.parametrize("padded", [idle_row, idle_curve, idle_output, variable_of_no_box])
@few
@given(seeds, st.integers(0, 1))
def test_an_idle_part_leaves_the_answer_and_roughly_the_cost(padded, seed, limits):
    problem = convex(seed, limits)
    (plain, expected), (result, x) = solved(problem.model()), solved(padded(problem))
    assert plain.termination_condition == result.termination_condition == "optimal"
    assert result.objective == approx(plain.objective, rel=1e-5)
    assert x == approx(expected, abs=1e-2)
    assert result.evaluations <= 2 * plain.evaluations + 5 * (len(x) + 1)


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("limits", [0, 1])
@few
@given(seeds)
def test_units_and_origins_leave_the_answer(limits, bounded, seed):
    problem, rng = convex(seed, limits), np.random.default_rng([seed, 1])
    size = len(problem.start)
    units = 10 ** rng.uniform(-8, 8, size)
    origins = units * rng.choice([-1, 0, 1], size) * 10 ** rng.uniform(0, 3, size)
    factors = 10 ** rng.uniform(-6, 6, 2)
    model = model_around(
        lambda y: factors[: 1 + limits] * problem((y - origins) / units),
        origins + units * problem.start,
        list(zip(origins - 5 * units, origins + 5 * units, strict=True))
        if bounded
        else (None,) * 2,
        limits,
    )
    plain, expected = solved(problem.model())
    result, y = solved(model, feasibility_tolerance=TOLERANCE * factors[1])
    assert result.termination_condition == "optimal"
    assert result.objective / factors[0] == approx(plain.objective, rel=1e-5)
    assert (y - origins) / units == approx(expected, abs=1e-2)


SHAPES = {
    "smooth": lambda offsets, rng: offsets @ offsets,
    "kinked": lambda offsets, rng: np.abs(offsets).sum(),
    "noisy": lambda offsets, rng: offsets @ offsets + 0.01 * rng.standard_normal(),
    "rounded": lambda offsets, rng: round(offsets @ offsets, 2),
    "failing": lambda offsets, rng: offsets @ offsets if offsets[0] + offsets[1] < -1 else np.nan,
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@settings(few, max_examples=2)
@given(seeds, st.booleans())
def test_a_box_sees_only_points_inside_the_bounds_and_the_linear_rows(shape, seed, equality):
    """The last two variables span decades. A row holds one of them in half of the cases."""
    rng = np.random.default_rng(seed)
    lower, upper = np.array([-2, -2, 0, 1e-7, 1e-2]), np.array([2, 3, 1e-3, 10, 1e6])
    bottom = rng.uniform([1, 1, -1, -9, -3], [4, 4, 2, 2, 8])
    inside = np.array([0, 0, 5e-4, 1, 1])
    rows = rng.standard_normal((2, 5)) * [1, 1, 1e3, rng.integers(2), 0]
    most = rows @ inside + [0 if equality else 0.3, 0.3]

    def simulate(x):
        return SHAPES[shape](np.array([*x[:2], 1e3 * x[2], *np.log10(x[3:])]) - bottom, rng)

    start = np.where(rng.random(5) < 0.5, inside, rng.choice([lower, upper]))
    model = model_around(simulate, start, list(zip(lower, upper, strict=True)))
    bodies = [sum(a * x for a, x in zip(row, model.x.values(), strict=True) if a) for row in rows]
    model.first = pyo.Constraint(expr=bodies[0] == most[0] if equality else bodies[0] <= most[0])
    model.second = pyo.Constraint(expr=bodies[1] <= most[1])
    solved(model, max_evaluations=60)
    seen = np.array(model.seen)
    excess = seen @ rows.T - most
    assert len(seen) > 10
    assert ((lower <= seen) & (seen <= upper)).all()
    assert excess.max() <= 1e-12
    assert not equality or excess[:, 0].min() >= -1e-12
