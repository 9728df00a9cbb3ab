"""What holds for any model, method and options, however badly the black box behaves."""

import math
import zlib

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_fle
from tests.models import METHODS, needs_ipopt

SHAPES = {
    "bowl": lambda d: d @ d,
    "valley": lambda d: 100 * np.sum((d[1:] - d[:-1] ** 2) ** 2) + d[0] ** 2,
    "kinked": lambda d: np.abs(d).sum(),
    "slope": lambda d: d.sum(),
    "flat": lambda d: 1.0,
    "stairs": lambda d: np.floor(d @ d),
}
FAULTS = {
    "nan": lambda value: math.nan,
    "inf": lambda value: math.inf,
    "-inf": lambda value: -math.inf,
    "huge": lambda value: 1.7e308,
    "raise": lambda value: 1 / 0,
    "digits": lambda value: float(f"{value:.2e}"),
}
INTERVALS = [(None, None), (0, None), (None, 0.5), (-2, 3), (1, 1), (0, 1e-9), (-1e9, 1e9)]


class Simulator:
    """Misbehaves at a share of the points, chosen by the point, but never raises at the first."""

    def __init__(self, shape, centre, scale, fault, share):
        self.shape, self.centre, self.scale = SHAPES[shape], np.array(centre), scale
        self.fault, self.share = fault, share
        self.points = []

    def __call__(self, *x):
        self.points.append(x)
        with np.errstate(all="ignore"):
            offset = np.array(x) - self.centre
            value, load = float(self.scale * self.shape(offset)), float(offset @ offset)
        unlucky = zlib.crc32(np.array(x).tobytes()) % 100 < self.share
        if unlucky and (self.fault != "raise" or len(self.points) > 1):
            value = FAULTS[self.fault](value)
        return value, load


@st.composite
def models(draw, constrained):
    size = draw(st.integers(1, 4))

    def vector(elements):
        return draw(st.lists(elements, min_size=size, max_size=size))

    simulator = Simulator(
        draw(st.sampled_from(list(SHAPES))),
        vector(st.integers(-3, 3)),
        draw(st.sampled_from([1, 1, 1e-9, 1e9])),
        draw(st.sampled_from(list(FAULTS))),
        draw(st.sampled_from([0, 5, 30, 100])),
    )
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size))
    starts = vector(st.sampled_from([None, 0, -1, 0.3, 2.5, 40]))
    intervals = vector(st.sampled_from(INTERVALS))
    for variable, start, interval in zip(model.x.values(), starts, intervals, strict=True):
        variable.bounds = interval
        variable.set_value(start, skip_validation=True)
    model.unused, model.weight = pyo.Var(initialize=7), pyo.Var(initialize=2)
    model.weight.fix()
    value, load = pyomo_fle.black_box(simulator, outputs=2)(*model.x.values())
    sense = draw(st.sampled_from([pyo.minimize, pyo.maximize]))
    outer = draw(st.sampled_from([lambda y: y, lambda y: y**2, abs]))
    model.cost = pyo.Objective(expr=int(sense) * model.weight * outer(value), sense=sense)
    model.linear, model.nonlinear = pyo.ConstraintList(), pyo.ConstraintList()
    kinds = st.lists(st.sampled_from(["<=", "==", "algebra", "output"]), min_size=1, max_size=3)
    for kind in draw(kinds) if constrained else []:
        weights, limit = vector(st.sampled_from([-2, -1, 1, 3])), draw(st.integers(-1, 4))
        body = sum(weight * model.x[index] for index, weight in enumerate(weights))
        if kind in ("<=", "=="):
            model.linear.add(body <= limit if kind == "<=" else body == limit)
        else:
            model.nonlinear.add((body**2 if kind == "algebra" else load) <= limit)
    return model, simulator


def violation(constraints):
    return max((-min(row.lslack(), row.uslack()) for row in constraints.values()), default=0)


def check(model, simulator, solver, options):
    before = [variable.value for variable in model.x.values()]
    result = pyo.SolverFactory(solver).solve(model, options=options).solver
    points, loaded = list(simulator.points), [variable.value for variable in model.x.values()]

    assert result.evaluations == len(points) == len(result.history) <= options["max_evaluations"]
    assert result.failures == sum(row.failure is not None for row in result.history)
    assert (model.unused.value, model.weight.value) == (7, 2)
    if result.objective is None:
        assert loaded == before and result.termination_condition != "optimal"
    else:
        assert tuple(loaded) in points and math.isfinite(result.objective)
    if result.termination_condition == "optimal":
        simulator.share = 0
        assert max(violation(model.linear), violation(model.nonlinear)) <= 1e-6
    for x in points:
        for variable, value in zip(model.x.values(), x, strict=True):
            lower, upper = variable.bounds
            assert (lower is None or lower <= value) and (upper is None or value <= upper)
            variable.set_value(value)
        if solver == "fle":
            assert violation(model.linear) <= 1e-9 * max(1, *map(abs, x))


OPTIONS = st.fixed_dictionaries(
    {"max_evaluations": st.sampled_from([1, 4, 30, 150]), "seed": st.integers(0, 3)},
    optional={"target": st.sampled_from([-1, 0.5])},
)


@pytest.mark.slow
@settings(max_examples=150)
@given(models(constrained=False), OPTIONS, st.sampled_from(["adaptive", *METHODS]))
def test_under_bounds(case, options, method):
    check(*case, "fle", {**options, "method": method})


@pytest.mark.slow
@settings(max_examples=60)
@given(models(constrained=True), OPTIONS)
def test_under_constraints(case, options):
    check(*case, "fle", options)


@needs_ipopt
@settings(max_examples=40)
@given(st.booleans().flatmap(models), OPTIONS)
def test_with_ipopt(case, options):
    check(*case, "fle.ipopt", {**options, "max_iter": 50})
