"""Models with several objectives, and what tests ask of their fronts."""

import numpy as np
import pyomo.environ as pyo

import pyomo_fle


def bowls(x, y):
    """The front runs from (0, 2) to (2, 0), where the square roots add up to that of 2."""
    return x * x + y * y, (x - 1) ** 2 + (y - 1) ** 2


def trade_off(function=bowls, start=(-1, 0.5), bounds=(-2, 2), objectives=2, others=0):
    """One black box of the Vars `x[i]`. Its first outputs, `out[i]`, are the Objectives `f[i]`."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)), bounds=bounds, initialize=dict(enumerate(start)))
    box = pyomo_fle.black_box(function, objectives + others, name="sim")
    model.out = box(*model.x.values())
    model.f = pyo.Objective(range(objectives), rule=lambda model, i: model.out[i])
    return model


def values_of(front):
    return np.reshape([list(each.objectives.values()) for each in front], (-1, len(front.names)))


def undominated_rows(history):
    """The distinct objectives, all minimised, of the feasible rows that no other dominates."""
    rows = {tuple(row.objectives.values()) for row in history if row.violation <= 1e-6}
    return sorted(
        list(row)
        for row in rows
        if not any(np.less_equal(other, row).all() for other in rows - {row})
    )
