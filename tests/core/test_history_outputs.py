import math
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from hypothesis import given
from hypothesis import strategies as st

import pyomo_fle
from pyomo_fle.core.columns import Columns
from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.history import History
from tests.models import model_of, q, solve


def test_outputs_and_constraints_follow_the_old_columns(tmp_path):
    def plant(x, y):
        return q(x, y), x * y

    model = model_of()
    cost, heat = pyomo_fle.black_box(plant, ["cost", "heat"])(*model.x.values())
    model.cost.expr = cost
    model.cooling = pyo.Constraint(expr=2 * heat <= 1)
    history = pickle.loads(pickle.dumps(solve(model, max_evaluations=12).history))
    for row in history:
        assert tuple(row.outputs.values()) == plant(*row.x.values())
        assert row.constraints == {"cooling": 2 * row.outputs["plant.heat"]}
    history.to_csv(tmp_path / "history.csv")
    read = pd.read_csv(tmp_path / "history.csv", converters={"plant.heat": float})
    for frame in (read, pd.DataFrame(history.to_dict())):
        assert list(frame) == [
            *("number", "step", "objective", "violation", "time", "failure", "x[0]", "x[1]"),
            *("plant.cost", "plant.heat", "cooling"),
        ]
        assert list(frame["plant.heat"]) == [row.outputs["plant.heat"] for row in history]


def test_no_column_hides_another_and_a_failure_leaves_nan():
    history = History(("a", "time"), 1.0, 0.0, ("a", "time"), ("a", "a (Constraint)"))
    history._append(Sample(np.ones(2), math.nan), StepKind.START, 0.0, "failed")
    columns = history.to_dict()
    assert list(columns)[6:11] == [
        "a",
        "time (Var)",
        "a (output)",
        "time (output)",
        "a (Constraint)",
    ]
    np.testing.assert_equal(list(columns.values())[6:], [[1]] * 2 + [[math.nan]] * 4)


@given(
    st.sampled_from([1, 40]),
    st.lists(st.none() | st.dictionaries(st.integers(0, 39), st.floats(), max_size=9), max_size=8),
)
def test_rows_come_back_as_they_went_in(size, changes):
    columns, expected, row = Columns(tuple(map(str, range(size)))), [], np.zeros(size)
    for change in changes:
        row = row.copy()
        for position, value in (change or {}).items():
            row[position % size] = value
        columns.append(np.empty(0) if change is None else row)
        expected.append(np.full(size, math.nan) if change is None else row)
    for index, row in enumerate(expected):
        np.testing.assert_array_equal([*columns.row(index).values()], row)


def test_differences_of_a_large_model_take_little_memory():
    size, names = 1000, tuple(map(str, range(1000)))
    tracemalloc.start()
    history = History(names, 1.0, 0.0, names, names)
    for index in range(size):
        x, outputs, bodies = (np.eye(1, size, index)[0] for _ in range(3))
        history._append(Sample(x, 0.0, bodies, outputs), StepKind.FULL, 0.0, None)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 3 * 8 * size * size / 10
