"""The solvers for designs. Each spends a meter's budget, and is judged by what the meter saw."""

import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import get_context
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import optimize

from pyomo_fle import black_box
from suite.case import Vector
from suite.design import Meter, OutOfBudget
from suite.peers import run_nomad
from suite.solvers import no_warnings

_TIGHT = 1e-12
_POPULATION_PER_VARIABLE = 5
# NOMAD never lands on an equality, so it gets a band.
_EQUALITY_BAND = 4e-5
# Among integers it can go on for ever proposing points that it knows.
_PROPOSALS_PER_EVALUATION = 10


def fle(meter: Meter, seed: int, **options: Any) -> tuple[Vector, str]:
    design, model = meter.design, pyo.ConcreteModel()
    model.x = pyo.Var(
        range(design.size),
        domain=lambda _, i: pyo.Integers if i in design.integers else pyo.Reals,
        initialize=lambda _, i: float(design.start[i]),
        bounds=lambda _, i: (float(design.lower[i]), float(design.upper[i])),
    )
    x = list(model.x.values())
    box = black_box(lambda *x: meter.run(np.array(x, dtype=float)), design.output_count)
    cost, *bodies = box(*x)
    model.cost = pyo.Objective(expr=cost)
    model.rows = pyo.ConstraintList()
    for position, body in enumerate(bodies):
        model.rows.add(body <= 0 if position < design.inequalities else body == 0)
    for row, limit in zip(design.matrix.tolist(), design.limits.tolist(), strict=True):
        model.rows.add(sum(a * variable for a, variable in zip(row, x, strict=True) if a) <= limit)
    options |= {"max_evaluations": meter.budget, "seed": seed, "progress": False}
    with no_warnings():
        results = pyo.SolverFactory("fle").solve(model, options=options)
    answer = np.array([variable.value for variable in x], dtype=float)
    return answer, str(results.solver.termination_condition)


def slsqp_with_restarts(meter: Meter, seed: int) -> None:
    """With differences, from the start and then from random points."""
    design, rng = meter.design, np.random.default_rng(seed)
    start = design.start
    with _until_spent():
        while True:
            _slsqp(meter, start, np.ones(design.size), 1.0)
            start = rng.uniform(design.lower, design.upper)


def polish(meter: Meter) -> None:
    """SLSQP from the start, with the variables and the objective scaled as by a careful user."""
    design = meter.design
    with _until_spent():
        size = abs(meter.once(design.start)[0]) or 1.0
        _slsqp(meter, design.start, design.upper - design.lower, size)


def _slsqp(meter: Meter, start: Vector, units: Vector, objective_unit: float) -> None:
    design = meter.design
    first = 1 + design.inequalities

    def outputs(step: Vector) -> Vector:
        return meter.once(start + units * step)

    def room(step: Vector) -> Vector:
        linear = design.limits - design.matrix @ (start + units * step)
        return np.r_[-outputs(step)[1:first], linear]

    constraints = []
    if design.inequalities or len(design.limits):
        constraints.append({"type": "ineq", "fun": room})
    if design.equalities:
        constraints.append({"type": "eq", "fun": lambda step: outputs(step)[first:]})
    optimize.minimize(
        lambda step: outputs(step)[0] / objective_unit,
        np.zeros(design.size),
        method="SLSQP",
        bounds=optimize.Bounds((design.lower - start) / units, (design.upper - start) / units),
        constraints=constraints,
        options={"maxiter": meter.budget, "ftol": _TIGHT},
    )


def evolution(meter: Meter, seed: int) -> None:
    """SciPy's differential evolution, with a population that suits short budgets. Bounds only."""
    design = meter.design
    with _until_spent():
        optimize.differential_evolution(
            lambda x: meter.once(x)[0],
            optimize.Bounds(design.lower, design.upper),
            x0=design.start,
            integrality=np.isin(range(design.size), design.integers),
            popsize=_POPULATION_PER_VARIABLE,
            tol=0,
            polish=False,
            seed=seed,
        )


def nomad(meter: Meter, seed: int) -> None:
    """It can crash its process, so it gets its own, and is credited with what it had evaluated."""
    context = get_context("fork")
    with context.Manager() as manager:
        meter.history = manager.list()
        process = context.Process(target=_nomad, args=(meter, seed))
        process.start()
        process.join()
        meter.history = meter.history[:]
    if process.exitcode:
        print(f"NOMAD crashed on {meter.design.name}.", file=sys.stderr)


def _nomad(meter: Meter, seed: int) -> None:
    """Every constraint is an output under the progressive barrier, as it takes no algebra."""
    design = meter.design
    bands = np.zeros(design.output_count - 1 + len(design.limits))
    bands[design.inequalities : design.output_count - 1] = _EQUALITY_BAND

    def outputs(x: Vector) -> list[float]:
        if len(meter.history) == meter.budget:
            return [math.nan]
        found = meter.run(x)
        return [found[0], *(design.excesses(x, found) - bands)]

    kinds = " ".join("I" if index in design.integers else "R" for index in range(design.size))
    parameters = [f"BB_INPUT_TYPE ( {kinds} )", "BB_OUTPUT_TYPE OBJ" + " PB" * len(bands)]
    parameters.append(f"MAX_EVAL {_PROPOSALS_PER_EVALUATION * meter.budget}")
    run_nomad(outputs, design.start, design.lower, design.upper, meter.budget, seed, parameters)


@contextmanager
def _until_spent() -> Iterator[None]:
    with warnings.catch_warnings(), suppress(OutOfBudget):
        warnings.simplefilter("ignore")
        yield
