"""Which column is which, and what each row means."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_fle
from pyomo_fle.tables import typed
from tests.models import solve
from tests.tables.support import NUMBERS, RUNS, model_of, numbers, read, run_at

COLUMNS = {name: [run[name] for run in RUNS] for name in RUNS[0]}


@pytest.mark.parametrize(
    "source",
    [
        RUNS,
        COLUMNS,
        {name: np.array(column) for name, column in COLUMNS.items()},
        pd.DataFrame(RUNS),
        pd.DataFrame(RUNS).convert_dtypes().set_index("heat"),
        [{name: str(value) for name, value in run.items()} for run in RUNS],
    ],
)
def test_each_kind_of_table_gives_the_same_runs(source):
    assert numbers(read(source)) == NUMBERS


@pytest.mark.parametrize("source", [[], {}, pd.DataFrame(), {name: [] for name in COLUMNS}])
def test_a_table_may_be_empty(source):
    assert not read(source).rows


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (NUMBERS, "a list as row 1"),
        (RUNS[0], "a float as the column 'heat'"),
        ({**COLUMNS, "cost": [1]}, "4 rows in the column 'heat', but 1 in 'cost'"),
        ([RUNS[0], {"heat": 330}], "row 2, column 'flow', an empty cell"),
        ([{"heat": 330, "flow": 1, "cost": 1, "purty": 1}], "If 'purty' holds it"),
        ([{**RUNS[0], "cost": [1, 2]}], "an object of type list"),
    ],
)
def test_a_table_of_the_wrong_shape_is_refused(source, message):
    with pytest.raises(ValueError, match=message):
        read(source)


@pytest.mark.parametrize(
    ("cells", "failed", "complete"),
    [
        ({"cost": "failed"}, True, False),
        ({"cost": 1, "purity": "#N/A"}, True, False),
        ({"cost": math.inf, "purity": 1}, True, False),
        ({"cost": 1, "purity": 1, "failure": "no licence"}, True, True),
        ({"cost": 1, "purity": 1, "failure": False}, False, True),
        ({"cost": 1, "purity": " "}, False, False),
        ({"cost": math.nan, "purity": None}, False, False),
        ({}, False, False),
    ],
)
def test_text_marks_a_failure_and_a_gap_a_run_without_a_result(cells, failed, complete):
    (row,) = read([{"heat": 330, "flow": 1, **cells}]).rows
    assert (row.failure is not None, np.isfinite(row.outputs).all()) == (failed, complete)


def clashing():
    m = pyo.ConcreteModel()
    m.time = pyo.Var(bounds=(0, 9), initialize=1)
    m.T = pyo.Var([1], [2], bounds=(0, 9), initialize=2)
    m.t = pyo.Var([1], [2], bounds=(0, 9), initialize=3)
    m.step = pyo.Param(initialize=0.5, mutable=True)
    box = pyomo_fle.black_box(lambda a, b, c, step: [(a - 4) ** 2 + b, c], ["objective", "time"])
    out = box(m.time, m.T[1, 2], m.t[1, 2], m.step)
    m.cost = pyo.Objective(expr=out["objective"] + out["time"])
    return m


def test_a_history_reads_back_whatever_the_vars_are_called(tmp_path):
    history = solve(clashing(), max_evaluations=6, method="pds").history
    history.to_csv(tmp_path / "runs.csv")
    unquoted = tmp_path / "unquoted.csv"
    unquoted.write_text((tmp_path / "runs.csv").read_text().replace('"', ""))
    expected = [[*row.x.values(), *row.outputs.values()] for row in history]
    for source in (tmp_path / "runs.csv", unquoted, history):
        runs = read(source, clashing())
        assert numbers(runs) == expected
        assert runs.notes == [
            "Columns of `runs` that are ignored: "
            "'number', 'step', 'objective', 'violation', 'time'."
        ]


def test_a_short_name_that_two_outputs_share_does_not_serve():
    m = model_of()
    m.total.expr += pyomo_fle.black_box(None, ["cost"], "pump")(m.flow)["cost"]
    with pytest.raises(ValueError, match=r"no column for the output 'plant\.cost'"):
        read(COLUMNS, m)


def test_rows_for_another_param_or_fixed_var_are_left_out():
    m = model_of()
    m.flow.fix(4 / 3)
    runs = read([run_at(330, 1.33333), run_at(340, 1.3333), {"heat": 350}], m)
    assert [row.x.tolist() for row in runs.rows] == [[330], [350]]
    assert runs.notes == [f"Rows of `runs` left out because 'flow' is not {4 / 3}: 1."]


def test_a_var_that_reaches_no_box_needs_no_column():
    m = model_of()
    m.stock = pyo.Var(initialize=7)
    m.total.expr += m.stock**2
    assert [row.x[2] for row in read(RUNS, m).rows] == [7] * 4


def test_a_result_typed_with_six_digits_ends_the_wait_for_its_point():
    asked = [{"heat": 1000 / 3, "flow": 2 / 3}, {"heat": 1000 / 3, "flow": 0.66667}]
    assert [row.place for row in read([*asked, run_at(333.333, 0.666667)]).rows] == [
        "row 2",
        "row 3",
    ]


def test_six_digits_take_no_point_out_of_its_bounds_or_its_linear_rows():
    m = model_of()
    m.flow.setub(2 / 3)
    assert [row.x[1] for row in read([run_at(330, 0.666667), run_at(330, 0.66667)], m).rows] == [
        2 / 3,
        0.66667,
    ]
    m = model_of()
    m.balance = pyo.Constraint(expr=m.heat + 30 * m.flow == 370)
    near, far = read([run_at(333.333, 1.22222), run_at(333.33, 1.22222)], m).rows
    assert near.x @ [1, 30] == pytest.approx(370, abs=1e-9)
    assert near.x == pytest.approx([333.333, 1.22222], rel=1e-5)
    assert far.x.tolist() == [333.33, 1.22222]


@given(st.floats(-1e200, 1e200).filter(lambda v: not 0 < abs(v) < 1e-200), st.integers(6, 17))
def test_a_number_typed_with_six_digits_or_more_stands_for_its_original(value, digits):
    assert typed.stands_for(np.array([float(f"{value:.{digits}g}")]), np.array([value]))
