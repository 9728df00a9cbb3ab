"""What goes to HiGHS and PIQP, and what is made of their answers."""

import itertools
import math
import os
import subprocess
import sys
import textwrap

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint

import pyomo_fle
from pyomo_fle.core.stdout import without_line
from pyomo_fle.engine.numerics import highs
from pyomo_fle.engine.numerics.qp import Rows


def bowl(a, b):
    return (a - 5) ** 2 + (b - 1) ** 2


def model_of(function=bowl, **keywords):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], **{"initialize": 0, **keywords})
    m.f = pyo.ExternalFunction(function)
    m.cost = pyo.Objective(expr=m.f(m.x[0], m.x[1]))
    return m


def solve(m, **options):
    return pyo.SolverFactory("fle").solve(m, **options).solver


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_verdict_on_whole_numbers_is_that_of_trying_them_all_in_any_units(seed):
    rng = np.random.default_rng(seed)
    matrix, limits = rng.integers(-5, 6, (2, 3)), rng.integers(-6, 7, 2)
    points = np.array([*itertools.product(range(-2, 3), repeat=3)])
    exists = (points @ matrix.T == limits).all(axis=1).any()
    units = 10.0 ** rng.integers(-18, 19, 2)
    rows = Rows(sparse.csr_array(matrix * units[:, None]), limits * units, limits * units)
    found = highs.nearest(rows, (np.full(3, -2.0), np.full(3, 2.0)), np.ones(3, bool))
    assert (found is not None) == exists
    assert found is None or (matrix @ np.rint(found) == limits).all()


@pytest.mark.parametrize("most", [10, None])
@pytest.mark.parametrize("big", [1e7, 1e9, 1e15, 1e20])
def test_a_big_m_is_no_contradiction(big, most):
    m = model_of(bounds=(0, most), initialize=1)
    m.x[1].setub(10)
    m.built = pyo.Var(domain=pyo.Binary, initialize=0)
    m.only_if_built = pyo.Constraint(expr=m.x[0] <= big * m.built)
    m.demand = pyo.Constraint(expr=m.x[0] + m.x[1] >= 14)
    assert solve(m, max_evaluations=3).termination_condition == "maxEvaluations"
    assert m.built.value == 1


@pytest.mark.parametrize("unit", [1e-12, 1e9, 1e21])
def test_a_catalogue_keeps_its_row_in_any_unit(unit):
    sizes = [unit * size for size in (1, 1.5, 3.3, 6.8)]
    m = model_of(lambda a, b: bowl(a / unit, b / unit), domain=sizes, initialize=sizes[0])
    m.enough = pyo.Constraint(expr=m.x[0] + m.x[1] >= 8 * unit)
    assert solve(m).termination_condition == "optimal"
    assert (m.x[0].value, m.x[1].value) == (sizes[3], sizes[1])


@pytest.mark.parametrize("equal", [False, True])
def test_a_row_in_farads_holds_at_whole_numbers(equal):
    seen = []
    m = model_of(lambda *x: seen.append(x) or bowl(*x), domain=pyo.Integers, bounds=(0, 60))
    farads = 3.3e-7 * m.x[0] + 6.8e-7 * m.x[1]
    m.enough = pyo.Constraint(expr=farads == 1.01e-5 if equal else farads >= 1.01e-5)
    assert solve(m).termination_condition == "optimal"
    assert all(a == int(a) and b == int(b) and 33 * a + 68 * b >= 1010 for a, b in seen)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("huge", [1e15, 2e19, 1e20, 1e35])
def test_huge_limits_lead_to_no_far_point_and_no_output(huge, domain, capfd):
    seen = []
    m = model_of(lambda *x: seen.extend(x) or bowl(*x), bounds=(-huge, huge), domain=domain)
    m.idle = pyo.Constraint(expr=(-huge, m.x[0] + m.x[1], huge))
    m.round = pyo.Constraint(expr=(-huge, m.x[0] ** 2 + m.x[1] ** 2, huge))
    m.gap = pyo.Constraint(expr=(2, m.x[1] - m.x[0], huge))
    result = solve(m)
    assert (result.termination_condition, result.objective) == ("optimal", pytest.approx(18))
    assert max(map(abs, seen[:2])) <= 2
    assert huge < 1e19 or max(map(abs, seen)) < 1e3
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("size", [1e10, 1e22])
def test_a_row_that_only_a_long_step_keeps_is_no_contradiction(size):
    m = model_of(lambda a, b: bowl(a, b / size))
    m.x[0].bounds = 0, 1
    m.enough = pyo.Constraint(expr=m.x[0] + m.x[1] / size >= 3)
    assert solve(m, max_evaluations=2).termination_condition == "maxEvaluations"
    assert m.x[0].value + m.x[1].value / size >= 3 - 1e-6


def test_the_time_limit_ends_the_search_for_a_start():
    rows = np.random.default_rng(1).integers(0, 100, (5, 40))
    halves = LinearConstraint(rows, rows.sum(1) // 2, rows.sum(1) // 2)
    result = pyomo_fle.minimize(
        math.fsum, np.zeros(40), bounds=[(0, 1)] * 40, integrality=1, constraints=halves,
        time_limit=0.2,
    )  # fmt: skip
    assert result.termination == "maxTimeLimit"


def test_only_the_stray_line_is_kept_from_the_output(capfd):
    with without_line(b"stray"):
        os.write(1, b"converged\nstray\nin 3 steps")
    os.write(1, b".")
    assert capfd.readouterr().out == "converged\nin 3 steps."


def test_highs_prints_nothing(capfd):
    for seed in range(80, 95):
        rng = np.random.default_rng(seed)
        matrix = rng.normal(size=(4, 6)) * 10.0 ** rng.integers(-2, 5, (4, 6))
        sums = matrix @ (rng.integers(0, 20, 6) + np.r_[0, 0, 0, rng.random(3)])
        rows = Rows(matrix, sums - [0, 0, 1, 1], sums + np.array([0, 0, 1, np.inf]))
        assert highs.nearest(rows, (np.zeros(6), np.full(6, 25.0)), np.arange(6) < 3) is not None
    assert capfd.readouterr().out == ""


@pytest.mark.slow
def test_a_forked_child_solves_though_its_parent_has_a_pool_of_threads():
    text = """
    import multiprocessing, warnings, numpy as np, scipy.optimize
    from pyomo_fle.engine.numerics import highs, qp
    warnings.simplefilter("ignore")
    scipy.optimize.milp([1.0], integrality=[1], options={"threads": 4})
    def solve():
        rng = np.random.default_rng(0)
        matrix = rng.integers(1, 30, (2, 8)) * 1.0
        sums = matrix @ rng.integers(0, 4, 8)
        highs.nearest(qp.Rows(matrix, sums, sums), (np.zeros(8), np.full(8, 5.0)), np.ones(8, bool))
    solve()
    child = multiprocessing.get_context("fork").Process(target=solve, daemon=True)
    child.start()
    child.join(60)
    raise SystemExit(child.exitcode != 0)
    """
    assert subprocess.run([sys.executable, "-c", textwrap.dedent(text)]).returncode == 0
