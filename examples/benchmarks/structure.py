"""What `fle` gains from the algebra around the black boxes.

    python examples/benchmarks/structure.py [residuals] [large] [separate] [--every 4]

`residuals` solves the Moré-Wild problems with each residual as an output, and again as one opaque
box. It needs the extra [bench], and about ten minutes for all the problems.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import logging
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression
from suite.case import Vector
from suite.more_wild import Residuals, residual_problems
from suite.tables import markdown

from pyomo_fle import black_box

BUDGETS = (25, 100)
ACCURACY = 1e-5

# Each way to combine residuals: on numbers, and on Pyomo expressions.
FORMS: dict[str, tuple[Callable[[Vector], float], Callable[[Any], Any]]] = {
    "Sum of squares": (lambda r: r @ r, lambda out: sum(r**2 for r in out)),
    "Sum of absolute values": (lambda r: abs(r).sum(), lambda out: sum(abs(r) for r in out)),
    "Largest absolute value": (
        lambda r: abs(r).max(),
        lambda out: MaxExpression([abs(r) for r in out]),
    ),
}


def model_with(start: Any, **declaration: Any) -> tuple[Any, list[Any]]:
    model = pyo.ConcreteModel()
    values = dict(enumerate(map(float, start)))
    model.x = pyo.Var(range(len(start)), initialize=values, **declaration)
    return model, list(model.x.values())


def solve(model: Any, **options: Any) -> Any:
    return pyo.SolverFactory("fle").solve(model, options={"progress": False, **options}).solver


def trace(form: str, residuals: Residuals, start: Vector, *, opaque: bool) -> Vector:
    """The objective at each evaluation."""
    of_numbers, of_expressions = FORMS[form]
    values = []

    def simulate(*x: float) -> Any:
        with np.errstate(all="ignore"):
            outputs = residuals(np.array(x))
            values.append(of_numbers(outputs))
        return values[-1] if opaque else outputs

    model, x = model_with(start)
    outputs = black_box(simulate, 1 if opaque else len(residuals(start)))(*x)
    model.cost = pyo.Objective(expr=outputs[0] if opaque else of_expressions(outputs))
    solve(model, max_evaluations=BUDGETS[-1] * (len(start) + 1))
    return np.nan_to_num(values, nan=np.inf)


def residuals_table(every: int) -> str:
    rows = [["Objective", "Residuals as outputs", "One opaque box"]]
    for form in FORMS:
        solved = []
        for _, residuals, start in list(residual_problems())[::every]:
            traces = [trace(form, residuals, start, opaque=opaque) for opaque in (False, True)]
            lowest = min(values.min() for values in traces)
            goal = lowest + ACCURACY * (traces[0][0] - lowest)
            counts = [budget * (len(start) + 1) for budget in BUDGETS]
            solved.append([[values[:count].min() <= goal for count in counts] for values in traces])
        shares = 100 * np.mean(solved, axis=0)
        rows.append([form, *(f"{small:.0f} / {large:.0f}" for small, large in shares)])
    return markdown(rows)


def rosenbrock(x: float, y: float, shift: float = 0.0) -> float:
    return (1 + shift - x) ** 2 + 100 * (y - x * x) ** 2


def large_model(size: int, *, linear: bool) -> Any:
    """A chain of stages that the box's second input feeds. The least value is 0, at all ones."""
    model, x = model_with([-1.2, *[0.5] * (size - 1)], bounds=(-3, 3))
    model.f = pyo.ExternalFunction(rosenbrock)
    model.stages = pyo.ConstraintList()
    for inlet, outlet in pairwise(x[1:]):
        model.stages.add((2 * outlet if linear else outlet + outlet**3) == inlet + 1)
    model.total = pyo.Constraint(expr=sum(x) <= 2 * size)
    model.power = pyo.Constraint(expr=sum(stage**2 for stage in x) <= 2 * size)
    model.cost = pyo.Objective(expr=model.f(x[0], x[1]) + sum((stage - 1) ** 2 for stage in x[2:]))
    return model


def separate_boxes(count: int, *, opaque: bool) -> Any:
    """The least value is 0."""
    model, x = model_with([-1.2, 1.0] * count)
    shifts = np.linspace(0, 1, count).tolist()

    def total(box: Any, *x: Any) -> Any:
        return sum(map(box, x[::2], x[1::2], shifts))

    model.f = pyo.ExternalFunction(partial(total, rosenbrock) if opaque else rosenbrock)
    model.cost = pyo.Objective(expr=model.f(*x) if opaque else total(model.f, *x))
    return model


def runs_table(models: dict[str, Any]) -> str:
    rows = [["Model", "Stop", "Objective", "Violation", "Evaluations", "Seconds"]]
    for name, model in models.items():
        began = time.process_time()
        result = solve(model)
        seconds = time.process_time() - began
        figures = (
            f"{result.objective:.0e} {result.violation:.0e} {result.evaluations} {seconds:.1f}"
        )
        rows.append([name, str(result.termination_condition), *figures.split()])
    return markdown(rows)


def large_table() -> str:
    return runs_table(
        {
            f"{size} variables, {kind} stages": large_model(size, linear=kind == "linear")
            for size in (60, 600)
            for kind in ("nonlinear", "linear")
        }
    )


def separate_table() -> str:
    return runs_table(
        {
            "20 boxes of 2 inputs": separate_boxes(20, opaque=False),
            "Their sum as one box": separate_boxes(20, opaque=True),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help="any of: residuals, large, separate")
    parser.add_argument("--every", type=int, default=1, metavar="K", help="run every Kth problem")
    arguments = parser.parse_args()
    residuals = partial(residuals_table, arguments.every)
    tables = {"residuals": residuals, "large": large_table, "separate": separate_table}
    logging.disable(logging.WARNING)
    for name in arguments.tables or tables:
        print(tables[name](), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
