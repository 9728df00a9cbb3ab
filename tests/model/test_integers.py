"""How discrete Vars are read, handed to black boxes and loaded."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.evaluation.keys import Keys, describe, key_of
from tests.model.exact import sensitivity_at
from tests.model.support import Recorded, bowl, caller, model_with, problem_of, run, solution_at


def model_in(domain, bounds=None, start=None, function=bowl):
    m = model_with("x", f=function)
    m.allowed = domain
    m.n = pyo.Var(within=m.allowed, bounds=bounds)
    m.n.set_value(start, skip_validation=True)
    m.cost = pyo.Objective(expr=m.f(m.x, m.n))
    return m


def like(domain):
    return pyo.RangeSet(ranges=tuple(domain.ranges()))


def listed(*values):
    return pyo.Set(initialize=values)


def allowed_values(problem):
    [discrete] = problem.lattice
    lower, upper = problem.lower[discrete.index], problem.upper[discrete.index]
    if discrete.catalogue:
        assert (lower, upper) == (discrete.catalogue[0], discrete.catalogue[-1])
        return list(discrete.catalogue)
    first, last = ((bound - discrete.origin) / discrete.step for bound in (lower, upper))
    values = [discrete.origin + k * discrete.step for k in range(round(first), round(last) + 1)]
    assert (lower, upper) == (values[0], values[-1])
    return values


@pytest.mark.parametrize(
    ("domain", "bounds", "values", "kind"),
    [
        (lambda: like(pyo.Integers), (-1.5, 2.5), [-1, 0, 1, 2], int),
        (lambda: like(pyo.NegativeIntegers), (-2, 9), [-2, -1], int),
        (lambda: pyo.RangeSet(3, 20, 5), (4, None), [8, 13, 18], int),
        (lambda: pyo.RangeSet(9, 1, -4), None, [1, 5, 9], int),
        (lambda: pyo.RangeSet(0.5, 3), None, [0.5, 1.5, 2.5], float),
        (lambda: pyo.RangeSet(0, 1, 0.25), (0.1, None), [0.25, 0.5, 0.75, 1], float),
        (lambda: listed(50, 10, 25, 80), (None, 79), [10, 25, 50], int),
        (lambda: listed(0.7, 0.1), None, [0.1, 0.7], float),
        (lambda: listed(1e-9, 2.5e-9, 4e-9), (2e-9, 1), [2.5e-9, 4e-9], float),
        (lambda: listed(*np.array([4, 2, 6])), None, [2, 4, 6], int),
        (lambda: pyo.RangeSet(2) | pyo.RangeSet(7, 8), None, [1, 2, 7, 8], int),
    ],
)
def test_a_domain_is_read_and_reaches_the_box_in_its_type(domain, bounds, values, kind):
    box = Recorded(bowl)
    m = model_in(domain(), bounds, function=box)
    problem = problem_of(m)
    assert problem.lattice[0].index == 1 and allowed_values(problem) == values
    assert problem.start[1] in values
    run(problem, 1, values[-1])
    assert list(map(type, box.calls[0])) == [float, kind]
    loaded = solution_at(m, 1, values[-1])["n"]
    assert (type(loaded), loaded) == (kind, values[-1])


@pytest.mark.parametrize(
    ("domain", "bounds"),
    [
        (pyo.Binary, (0, 1)),
        (pyo.Boolean, (0, 1)),
        (pyo.Integers, (-np.inf, np.inf)),
        (pyo.PositiveIntegers, (1, np.inf)),
    ],
)
def test_pyomos_own_domains_are_whole_steps(domain, bounds):
    m = model_with("")
    m.n = pyo.Var(within=domain)
    problem = problem_of(m, m.n)
    [discrete] = problem.lattice
    assert (discrete.origin, discrete.step, discrete.catalogue) == (0, 1, ())
    assert (problem.lower[0], problem.upper[0]) == bounds and problem.start[0].is_integer()


TENTHS = st.integers(-120, 120).map(lambda k: k / 10)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.sets(st.integers(-9, 9), min_size=1), st.sampled_from([1, 0.3]), TENTHS, TENTHS, TENTHS)
def test_bounds_and_start_are_the_nearest_allowed_values(members, unit, lower, upper, start):
    values = sorted(member * unit for member in members)
    m = model_in(listed(*values), (lower, None), start)
    m.cap = pyo.Constraint(expr=3 * m.n <= 3 * upper)
    inside = [value for value in values if lower - 1e-9 <= value <= upper + 1e-9]
    if not inside:
        with pytest.raises(Stop, match="'n'") as stop:
            problem_of(m)
        assert stop.value.status is Status.PROVEN_INFEASIBLE
    elif len(inside) == 1:
        assert solution_at(m, 0)["n"] == inside[0]
    else:
        problem = problem_of(m)
        assert allowed_values(problem) == inside and problem.start[1] in inside
        assert abs(problem.start[1] - start) <= min(abs(v - start) for v in inside) + 1e-9


def test_an_equality_with_no_whole_solution_and_an_empty_domain_are_infeasible():
    m = model_in(like(pyo.Integers))
    m.half = pyo.Constraint(expr=2 * m.n == 3)
    with pytest.raises(Stop, match=r"'n'.*'half'.*no such value"):
        problem_of(m)
    with pytest.raises(Stop, match="'n' has an empty domain"):
        problem_of(model_in(listed()))


@pytest.mark.parametrize("limit", [0.3, 0.3 + 1e-8])
def test_a_held_integer_is_an_int_too(limit):
    box = Recorded(bowl)
    m = model_in(like(pyo.Integers), function=box)
    m.pin = pyo.Constraint(expr=0.1 * m.n == limit)
    problem = problem_of(m)
    run(problem, 0)
    assert not problem.lattice and repr(box.calls) == "[(0.0, 3)]"
    assert repr(solution_at(m, 0)["n"]) == "3"


@pytest.mark.parametrize(
    "domain",
    [lambda: listed("water", "oil"), lambda: listed(0) | pyo.RangeSet(2, 5, 0)],
    ids=["names", "gap"],
)
def test_a_domain_that_cannot_be_searched_is_refused(domain):
    with pytest.raises(ValueError, match=r"'n' has the domain.*Binary"):
        problem_of(model_in(domain()))


def test_a_discrete_variable_is_never_defined():
    m = model_with("x y", f=abs)
    m.n = pyo.Var(range(3), within=pyo.Integers)
    m.direct = pyo.Constraint(expr=m.n[0] == m.f(m.x))
    m.shared = pyo.Constraint(expr=m.n[1] == m.f(2 * m.x) + m.y)
    m.after = pyo.Constraint(expr=m.n[2] == 2 * m.y)
    problem = problem_of(m, m.x)
    assert problem.names == ("x", "n[0]", "n[1]", "n[2]")
    assert [discrete.index for discrete in problem.lattice] == [1, 2, 3]


def test_workers_get_ints_and_keys_do_not_tell_them_from_floats():
    m = model_with("x", f=bowl, g=max)
    m.n = pyo.Var(within=pyo.Integers)
    program = pickle.loads(pickle.dumps(problem_of(m, m.g(m.n, m.x, m.n + 1)).program))
    calls = []
    program.run(np.array([0.5, 2]), lambda *call: calls.append(call[1]) or caller(program)(*call))
    assert repr(calls) == "[(2, 0.5, 3.0)]"
    floats, keys = (2.0, 0.5, 3.0), Keys(program)
    assert keys.of(0, calls[0]) == keys.of(0, floats) == key_of("g", [*map(describe, calls[0])])


def test_duals_hold_the_integers_fixed():
    m = model_in(pyo.RangeSet(0, 3))
    m.big_m = pyo.Constraint(expr=m.x <= 0.25 * m.n)
    found = sensitivity_at(m, 0.75, 3)
    assert found.doubt is None and found.duals[m.big_m] == pytest.approx(-0.5)
    assert [active.name for active in found.active] == ["big_m"] and m.n not in found.reduced_costs
