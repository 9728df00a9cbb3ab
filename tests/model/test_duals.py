"""Duals against re-solves with the limit moved, and the cases in which nobody can know them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from scipy.sparse import csr_array

from pyomo_fle import black_box
from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Slopes
from pyomo_fle.model.compiler import compile_model
from pyomo_fle.model.duals.least_squares import signed_weights
from tests.model.exact import optimum, sample_and_slopes, sensitivity_at
from tests.model.support import TOLERANCE, Recorded, bowl, model_with


def by_name(table):
    return {component.name: dual for component, dual in table.items()}


def listing(found):
    return {active.name: active.side for active in found.active}


def limits(m, shift):
    m.cost = m.f(m.x, m.y) + (m.z + 1) ** 2
    m.row = pyo.Constraint(expr=m.x + m.y <= 1 + shift["row"])
    m.slack = pyo.Constraint(expr=m.x - m.y <= 7 + shift["slack"])
    m.z.setlb(shift["z"])


def ranges_and_folded_rows(m, shift):
    m.cost = m.f(m.x, m.y) + (m.z - 3) ** 2
    m.single = pyo.Constraint(expr=-4 * m.x <= -8 + shift["single"])
    m.ring = pyo.Constraint(expr=(9 + shift["ring"], m.x**2 + m.y**2, 20 + shift["ring"]))
    m.pin = pyo.Constraint(expr=2 * m.z == 1 + shift["pin"])
    m.x.setlb(1 + shift["x"])
    m.y.value = 2


def definitions(m, shift):
    m.w = pyo.Var(bounds=(3 + shift["w"], None))
    m.cost = m.z + m.x**2 + 0.1 * m.w
    m.first = pyo.Constraint(expr=2 * m.z - m.f(m.x, m.y) == shift["first"])
    m.second = pyo.Constraint(expr=m.w == m.g(m.y) + shift["second"])


def chain(m, shift):
    m.cost = m.g(m.z) + m.x**2 + m.y**2
    m.inner = pyo.Constraint(expr=m.g(m.x + m.y) + shift["inner"] * -1 == m.z)
    m.outer = pyo.Constraint(expr=m.g(m.g(m.y)) >= 4 + shift["outer"])


def equality_that_leaves_the_box_free(m, shift):
    m.cost = m.f(m.x, m.y) + m.z**2
    m.total = pyo.Constraint(expr=m.x + m.y + m.z == 1 + shift["total"])


def equality_between_two_boxes(m, shift):
    m.cost = m.g(m.x) + m.g(2 * m.y) + m.z**2
    m.total = pyo.Constraint(expr=m.x + m.y == 1 + shift["total"])


def constants_on_the_left(m, shift):
    m.p = pyo.Param(mutable=True, initialize=3 + shift["param"])
    m.v = pyo.Var([0, 1], initialize={0: 2 - shift["fixed"], 1: 1 - shift["equal"]})
    m.v.fix()
    m.cost = m.f(m.x, m.y) + m.z**2
    m.param = pyo.Constraint(expr=m.p <= m.y)
    m.fixed = pyo.Constraint(expr=m.v[0] <= m.x)
    m.equal = pyo.Constraint(expr=m.v[1] == 2 * m.z)


def kink_that_the_solution_follows(m, shift):
    m.cost = m.f(m.x, m.y) + 30 * abs(m.x - m.y) + abs(m.z + 9)
    m.row = pyo.Constraint(expr=m.x + m.y <= 1 + shift["row"])
    m.z.setlb(shift["z"])


class Shift(dict):
    def __missing__(self, name):
        return self.setdefault(name, 0.0)


def built(build, sense, **moved):
    m, shift = model_with("x y z", f=bowl, g=lambda x: x + 0.1 * x**2), Shift(moved)
    build(m, shift)
    m.objective = pyo.Objective(expr=sense * m.cost, sense=sense)
    return m, list(shift)


@pytest.mark.parametrize("sense", [1, -1], ids=["min", "max"])
@pytest.mark.parametrize(
    "build",
    [
        limits,
        ranges_and_folded_rows,
        definitions,
        chain,
        equality_that_leaves_the_box_free,
        equality_between_two_boxes,
        constants_on_the_left,
    ],
)
def test_a_dual_is_the_slope_of_the_optimum_by_the_limit(build, sense):
    m, names = built(build, sense)
    found = sensitivity_at(m, *optimum(m)[1])
    assert found.doubt is None
    duals = by_name(found.duals) | by_name(found.reduced_costs)
    for name in names:
        above, below = (optimum(built(build, sense, **{name: h})[0])[0] for h in (1e-3, -1e-3))
        assert duals[name] == pytest.approx((above - below) / 2e-3, rel=1e-3, abs=1e-5), name


@pytest.mark.parametrize("sense", [1, -1], ids=["min", "max"])
def test_bounds_have_the_signs_of_ipopt(sense):
    m = model_with("x y z", f=bowl)
    m.x.bounds, m.y.bounds, m.z.bounds = (2, 5), (-5, 1), (-1, 1)
    m.cost = pyo.Objective(expr=sense * (m.f(m.x, m.y) + m.z**2), sense=sense)
    found = sensitivity_at(m, 2, 1, 0)
    assert listing(found) == {"lower bound of x": "lower", "upper bound of y": "upper"}
    assert by_name(found.lower_duals) == pytest.approx({"x": 2 * sense, "y": 0, "z": 0})
    assert by_name(found.upper_duals) == pytest.approx({"x": 0, "y": -20 * sense, "z": 0})
    assert [active.dual for active in found.active] == pytest.approx([2 * sense, -20 * sense])


SCALES = st.sampled_from([1e-9, 1e-4, 1.0, 1e5, 1e9])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.tuples(*[SCALES] * 8), st.booleans())
def test_units_change_nothing(units, from_zero):
    ux, uy, uz, uw, cost, ring, define, slack = units
    m = model_with("x y z w", f=lambda x, y, z: ring * ((x / ux) ** 2 + (y / uy) ** 2 + z / uz))
    m.g = pyo.ExternalFunction(lambda x: x / ux - 3)
    x, y, z, w = m.x / ux, m.y / uy, m.z / uz, m.w / uw
    m.x.value, m.y.value, m.z.value = ux, 2 * uy, 0 if from_zero else uz
    m.x.setlb(0), m.z.setlb(0)
    m.cost = pyo.Objective(expr=cost * (-6 * w - 8 * y + z))
    m.ring = pyo.Constraint(expr=m.f(m.x, m.y, m.z) - 25 * ring <= 0)
    m.define = pyo.Constraint(expr=define * (w - m.g(m.x)) == 0)
    m.slack = pyo.Constraint(expr=slack * (x + y) <= slack * 7.1)
    compiled = compile_model(m, TOLERANCE)
    sample, _ = sample_and_slopes(compiled.problem, [3 * ux, 4 * uy, 0])
    slopes = {"f": [[6 * ring / ux, 8 * ring / uy, ring / uz]], "g": [[1 / ux]]}
    program = compiled.problem.program
    sites = [np.array(slopes[program.boxes[site.box].name]) for site in program.sites]
    found = compiled.sensitivity(
        Sample(sample.x, sample.objective, sample.constraints, sample.outputs), Slopes(sites)
    )
    assert listing(found) == {"ring": "upper", "define": "equal", "lower bound of z": "lower"}
    expected = {"ring": -cost / ring, "define": -6 * cost / define, "slack": 0}
    assert by_name(found.duals) == pytest.approx(expected, rel=1e-6, abs=0)
    assert found.reduced_costs[m.z] == pytest.approx(2 * cost / uz, rel=1e-6, abs=0)


def mixture(m):
    m.total = pyo.Constraint(expr=m.x + m.y + m.z == 3)
    m.z.setlb(0)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y, m.z))


@pytest.mark.parametrize("error", [0, 17])
def test_only_the_dual_of_an_equality_that_no_box_crossed_is_unknown(error):
    m = model_with("x y z", f=lambda x, y, z: x**2 + y**2 + 5 * z + error * (x + y + z - 3))
    mixture(m)
    found = sensitivity_at(m, 1.5, 1.5, 0)
    assert not found.duals and "'total'" in found.doubt and "no black box ran" in found.doubt
    assert [active.dual for active in found.active] == [None, pytest.approx(2)]
    assert by_name(found.reduced_costs) == pytest.approx({"x": 0, "y": 0, "z": 2})


def test_slopes_that_were_measured_across_an_equality_give_its_dual():
    m = model_with("x y z", f=lambda x, y, z: x**2 + y**2 + 5 * z)
    mixture(m)
    compiled = compile_model(m, TOLERANCE)
    sample, slopes = sample_and_slopes(compiled.problem, [1.5, 1.5, 0])
    found = compiled.sensitivity(sample, Slopes(slopes.sites, across_linear=True))
    assert found.doubt is None and found.duals[m.total] == pytest.approx(3)


@pytest.mark.parametrize("as_row", [True, False])
def test_the_slope_by_a_held_argument_is_unknown(as_row):
    m = model_with(f=bowl)
    m.y.setub(1)
    if as_row:
        m.pin = pyo.Constraint(expr=m.x == 3)
    else:
        m.x.bounds = 3, 3
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    found = sensitivity_at(m, 1)
    assert not found.duals and (m.x in found.reduced_costs) == as_row
    assert found.reduced_costs[m.y] == pytest.approx(-20)


def test_a_box_that_takes_a_defined_variable_with_its_source_never_crossed_the_definition():
    m = model_with(f=bowl, g=lambda x: 2 * x)
    m.define = pyo.Constraint(expr=m.y == m.g(m.x))
    m.x.setub(0.5)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    found = sensitivity_at(m, 0.5)
    assert not found.duals and "'define'" in found.doubt
    assert found.reduced_costs[m.x] == pytest.approx(-41)


def test_a_box_that_does_not_matter_hides_no_dual():
    m = model_with("x y z", f=bowl)
    m.total = pyo.Constraint(expr=m.x + m.y == 2)
    m.slack = pyo.Constraint(expr=m.f(m.x, m.y) + abs(m.x - m.y) <= 99)
    m.report = pyo.Constraint(expr=m.z == m.f(m.y, m.x))
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
    found = sensitivity_at(m, 1, 1)
    assert by_name(found.duals) == pytest.approx({"total": 2, "slack": 0, "report": 0})


def test_a_kink_that_the_solution_follows_leaves_the_duals_meaningful():
    m, _ = built(kink_that_the_solution_follows, 1)
    found = sensitivity_at(m, 0.5, 0.5, 0)
    assert found.doubt is None
    assert (found.duals[m.row], found.reduced_costs[m.z]) == pytest.approx((-15.5, 1))


@pytest.mark.parametrize(
    "kinked", [abs, pyo.sqrt, lambda x: pyo.Expr_if(x >= 0, x, -2 * x)], ids=["abs", "root", "if"]
)
def test_a_limit_on_a_kink_has_no_dual(kinked):
    m = model_with()
    m.x.setlb(0), m.y.setlb(1)
    m.cost = pyo.Objective(expr=kinked(m.x) + 3 * m.y)
    found = sensitivity_at(m, 0, 1)
    assert "kink" in found.doubt and "lower bound of x" in found.doubt
    assert by_name(found.reduced_costs) == pytest.approx({"y": 3})


def limited(function=bowl):
    m = model_with(f=function)
    m.row = pyo.Constraint(expr=m.x + m.y <= 1.9)
    m.level = pyo.Constraint(expr=m.f(m.y, m.x) - m.f(1.9, 0) <= 0)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    return m


@pytest.mark.parametrize(
    ("slopes", "reason"), [(None, "without slopes"), (Slopes(doubt="f is noisy"), "f is noisy")]
)
def test_without_slopes_the_active_constraints_are_still_listed(slopes, reason):
    box = Recorded(bowl)
    compiled = compile_model(limited(box), TOLERANCE)
    sample, _ = sample_and_slopes(compiled.problem, [1e-9, 1.9 - 1e-9])
    box.calls.clear()
    found = compiled.sensitivity(sample, slopes)
    assert listing(found) == {"row": "upper", "level": "upper"} and not box.calls
    assert reason in found.doubt and not found.duals and not found.reduced_costs
    assert [active.dual for active in found.active] == [None, None]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("x", [(1, 0.9), (0.3, 0.2), (3, 3)], ids=["edge", "inside", "outside"])
def test_a_point_that_is_no_solution_has_no_duals(x, unit):
    m = limited(lambda x, y: unit * bowl(x, y))
    m.level.deactivate()
    found = sensitivity_at(m, *x)
    assert found.doubt.startswith("There are no duals") and not found.duals


def test_a_constraint_that_pulls_the_wrong_way_has_no_dual():
    m = model_with(f=bowl)
    m.x.setub(3)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    assert "'x'" in sensitivity_at(m, 3, 2).doubt


def test_a_limit_that_an_interior_point_stops_short_of_is_active():
    m = model_with(f=bowl)
    m.x.setub(0), m.y.setub(2.001)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    found = sensitivity_at(m, -1e-5, 2)
    assert found.reduced_costs[m.x] == pytest.approx(-2, rel=1e-4)
    assert "upper bound of x" in listing(found)


def test_errors_in_the_slopes_at_a_free_minimum_are_no_reason_for_doubt():
    m = limited()
    m.row.set_value(m.x + m.y <= 9)
    found = sensitivity_at(m, 1 + 1e-7, 2 - 1e-7)
    assert found.doubt is None and by_name(found.duals) == {"row": 0, "level": 0}


def test_without_an_objective_all_duals_are_zero():
    m = model_with(f=bowl)
    m.level = pyo.Constraint(expr=m.f(m.x, m.y) == 10)
    m.total = pyo.Constraint(expr=m.x + m.y == 2)
    compiled = compile_model(m, TOLERANCE)
    found = compiled.sensitivity(sample_and_slopes(compiled.problem, [1, 1])[0], None)
    assert by_name(found.duals) == {"level": 0, "total": 0}


def test_a_model_with_nothing_to_search_and_a_failed_point():
    m = model_with("x")
    m.pin = pyo.Constraint(expr=m.x == 3)
    m.cost = pyo.Objective(expr=m.x**2)
    assert sensitivity_at(m).duals[m.pin] == pytest.approx(6)
    m.x.fix(3)
    assert sensitivity_at(m).duals[m.pin] == 0
    found = compile_model(limited(), TOLERANCE).sensitivity(Sample(np.zeros(2), np.nan), None)
    assert "not feasible" in found.doubt


def test_a_thousand_variables():
    n, m = 1000, model_with("")
    m.x = pyo.Var(range(n), bounds=(0, None), initialize=1)
    m.total = pyo.Constraint(expr=sum(m.x.values()) == n / 2)
    m.cost = pyo.Objective(expr=black_box(lambda *_: 7.0, 1)(*m.x.values())[0])
    x = np.arange(n) % 2.0
    found = compile_model(m, TOLERANCE).sensitivity(
        Sample(x, 7.0, outputs=np.array([7.0])), Slopes([5 - 3 * x[None, :]])
    )
    assert not found.duals
    assert list(found.reduced_costs.values()) == pytest.approx(3 - 3 * x)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 6))
def test_signed_weights_leave_the_least_residual(seed, count, width):
    random = np.random.default_rng(seed)
    rows = random.integers(-2, 3, (count, width)) * (random.random((count, width)) < 0.6) * 1.0
    target, signed = random.standard_normal(width), random.random(count) < 0.8
    weights = signed_weights(csr_array(rows), target, signed)
    best = lsq_linear(rows.T, target, (np.where(signed, 0, -1e4), 1e4), method="bvls").x
    assert (weights[signed] >= 0).all()
    residuals = [np.linalg.norm(rows.T @ found - target) for found in (weights, best)]
    assert residuals[0] <= residuals[1] + 1e-6


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_bound_of_zero_that_is_missed_by_rounding_has_its_dual(unit):
    m = model_with(f=bowl)
    m.x.setub(0), m.y.setub(1)
    m.cost = pyo.Objective(expr=m.f(m.x / unit, m.y))
    assert sensitivity_at(m, -1e-16 * unit, 1).reduced_costs[m.x] * unit == pytest.approx(-2)
