"""A sum of squares is recognised however it is written, and nothing else is."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle.model.compiler import compile_model
from tests.fitting.support import MEASURED, TIMES, calibration, decay, plain

WEIGHTS = np.linspace(1, 5, len(TIMES))
FULL = np.linalg.inv(0.6 ** abs(np.subtract.outer(range(len(TIMES)), range(len(TIMES)))))
AT = 1.5, 0.8, 0.3
RESIDUALS = decay(*AT) - MEASURED


def residuals_of(m):
    problem = compile_model(m, 1e-6).problem
    if (squares := problem.squares()) is None:
        return None
    columns = squares.algebra.lift(np.array(AT), lambda _, arguments: tuple(decay(*arguments)))
    return squares.algebra.values(columns)[squares.rows]


def weighted(term):
    return lambda rs: sum(term(w, r) for w, r in zip(WEIGHTS.tolist(), rs, strict=True))


@pytest.mark.parametrize(
    "objective",
    [
        plain,
        lambda rs: sum(r * r for r in rs),
        lambda rs: pyo.quicksum(pow(r, 2.0) for r in rs),
        lambda rs: np.dot(rs, rs),
        lambda rs: 0.5 * plain(rs),
        lambda rs: plain(rs) / len(rs) + 3,
        lambda rs: pyo.sqrt(plain(rs) / len(rs)),
        lambda rs: (plain(rs) / len(rs)) ** 0.5,
        lambda rs: 6 * pyo.log(plain(rs)),
        lambda rs: pyo.sqrt(plain(rs)) ** 2,
        lambda rs: plain(rs[:5]) + plain(rs[5:]),
    ],
)
def test_plain_sums(objective):
    assert residuals_of(calibration(objective=objective)) == pytest.approx(RESIDUALS)


@pytest.mark.parametrize("objective", [lambda rs: -plain(rs), lambda rs: 1 - plain(rs) / 7])
def test_a_maximised_likelihood_or_r_squared(objective):
    m = calibration(objective=objective, sense=pyo.maximize)
    assert residuals_of(m) == pytest.approx(RESIDUALS)


@pytest.mark.parametrize(
    "term",
    [
        lambda w, r: w * r**2,
        lambda w, r: r**2 * w,
        lambda w, r: w * r * r,
        lambda w, r: r * (w * r),
        lambda w, r: (r / w**-0.5) ** 2,
        lambda w, r: r**2 / (1 / w),
    ],
)
def test_weighted_sums(term):
    found = residuals_of(calibration(objective=weighted(term)))
    assert found == pytest.approx(np.sqrt(WEIGHTS) * RESIDUALS)


def test_residuals_that_are_algebra_of_the_outputs():
    def each(term):
        return calibration(objective=lambda rs: sum(map(term, rs, MEASURED)))

    model = decay(*AT)
    logs = each(lambda r, y: (pyo.log(r + y) - np.log(y)) ** 2)
    assert residuals_of(logs) == pytest.approx(np.log(model / MEASURED))
    pearson = each(lambda r, y: r**2 / (r + y))
    assert residuals_of(pearson) == pytest.approx(RESIDUALS / np.sqrt(model))
    assert residuals_of(each(lambda r, _: abs(r) ** 2)) == pytest.approx(abs(RESIDUALS))


def test_squares_that_are_multiplied_out():
    def expanded(rs):
        return sum((r + y) ** 2 - 2 * y * (r + y) + y**2 for r, y in zip(rs, MEASURED, strict=True))

    assert residuals_of(calibration(objective=expanded)) == pytest.approx(RESIDUALS)


def test_a_full_matrix_of_weights():
    found = residuals_of(calibration(objective=lambda rs: np.array(rs) @ FULL @ np.array(rs)))
    assert len(found) == len(TIMES)
    assert found @ found == pytest.approx(RESIDUALS @ FULL @ RESIDUALS)


def test_equal_measurements_each_count_and_those_of_no_weight_do_not():
    m = calibration(objective=lambda rs: plain([*rs, rs[0]]) + 0 * rs[1] ** 2)
    assert residuals_of(m) == pytest.approx([*RESIDUALS, RESIDUALS[0]])


@pytest.mark.parametrize(
    "objective",
    [
        lambda rs: sum(rs),
        lambda rs: sum(abs(r) for r in rs),
        lambda rs: sum(r**4 for r in rs),
        lambda rs: -plain(rs),
        lambda rs: 1 / plain(rs),
        lambda rs: plain(rs[1:]) - rs[0] ** 2,
        lambda rs: plain(rs) + 3 * rs[0],
        lambda rs: plain(rs) + pyo.exp(rs[0]),
        lambda rs: (plain(rs) - 5) ** 2,
    ],
)
def test_other_objectives_are_no_fit(objective):
    found = residuals_of(calibration(objective=objective))
    assert found is None or len(found) == 1
