"""The solvers, by name. Ours are reached through Pyomo, as a user reaches them."""

import importlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_fle  # noqa: F401 - registers the solvers
from suite import fdlm, peers
from suite.case import Vector
from suite.trial import Solver, Task

IDLE_LIMIT = 1e9

Rows = Callable[[list[Any]], list[Any]]
"""From a model's Vars to its constraints."""


def through_pyomo(name: str = "fle", rows: Rows | None = None, **options: Any) -> Solver:
    def solve(task: Task) -> tuple[Vector, str]:
        model = _model(task)
        model.rows = pyo.ConstraintList()
        for row in rows(list(model.x.values())) if rows else ():
            model.rows.add(row)
        limits = {"max_evaluations": task.budget, "seed": task.seed, "progress": False}
        with no_warnings():
            results = pyo.SolverFactory(name).solve(model, options=limits | options)
        answer = np.array([variable.value for variable in model.x.values()], dtype=float)
        return answer, str(results.solver.termination_condition)

    return solve


@contextmanager
def no_warnings() -> Iterator[None]:
    """Failed evaluations and spent budgets are routine here."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _model(task: Task) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(task.start)),
        initialize=lambda _, i: float(task.start[i]),
        bounds=lambda _, i: (float(task.lower[i]), float(task.upper[i])),
    )
    model.box = pyo.ExternalFunction(lambda *x: task.objective(np.array(x)))
    model.cost = pyo.Objective(expr=model.box(*model.x.values()))
    return model


@dataclass(frozen=True)
class Entry:
    label: str
    solve: Solver
    largest_size: int | None = None
    """Its own time makes larger problems too slow, so they are left out unless asked for."""
    module: str | None = None
    extra: str = "bench"

    def missing(self) -> str | None:
        """How to install it, if it cannot run. Also keeps its import out of the timings."""
        try:
            importlib.import_module(self.module or "pyomo_fle")
        except ImportError:
            return f'{self.label} needs {self.module}: pip install ".[{self.extra}]"'
        return None


def _ipopt(label: str, differences: str) -> Entry:
    solve = through_pyomo("fle.ipopt", differences=differences)
    return Entry(label, solve, module="cyipopt", extra="ipopt")


SOLVERS = {
    "adaptive": Entry("adaptive", through_pyomo(method="adaptive")),
    "adaptive_idle": Entry(
        "adaptive, idle constraint", through_pyomo(rows=lambda x: [sum(x) <= IDLE_LIMIT])
    ),
    "original": Entry("original", through_pyomo(method="original")),
    "bfgs_fd": Entry("bfgs_fd", through_pyomo(method="bfgs_fd")),
    "pds": Entry("pds", through_pyomo(method="pds")),
    "fdlm": Entry("FDLM", fdlm.solve),
    "ipopt": _ipopt("Ipopt", "forward"),
    "ipopt_central": _ipopt("Ipopt, central", "central"),
    "slsqp": Entry("SLSQP", peers.slsqp),
    "nelder_mead": Entry("Nelder-Mead", peers.nelder_mead),
    "cobyqa": Entry("COBYQA", peers.cobyqa, largest_size=12),
    "pybobyqa": Entry("Py-BOBYQA", peers.pybobyqa, largest_size=12, module="pybobyqa"),
    "nomad": Entry("NOMAD", peers.nomad, largest_size=4, module="PyNomad"),
}
