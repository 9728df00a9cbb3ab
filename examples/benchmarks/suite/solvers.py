"""The solvers, by name. Ours are reached through Pyomo, as a user reaches them."""

import importlib
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_fle  # noqa: F401 - registers the solvers
from suite import peers
from suite.case import Vector
from suite.trial import Solver, Task


def through_pyomo(name: str = "fle", **options: Any) -> Solver:
    def solve(task: Task) -> tuple[Vector, str]:
        model = pyo.ConcreteModel()
        model.x = pyo.Var(
            range(len(task.start)),
            initialize=lambda _, i: float(task.start[i]),
            bounds=lambda _, i: (float(task.lower[i]), float(task.upper[i])),
        )
        model.box = pyo.ExternalFunction(lambda *x: task.objective(np.array(x)))
        model.cost = pyo.Objective(expr=model.box(*model.x.values()))
        limits = {"max_evaluations": task.budget, "seed": task.seed, "progress": False}
        logging.disable(logging.WARNING)  # a spent budget is the usual end here
        try:
            results = pyo.SolverFactory(name).solve(model, options=limits | options)
        finally:
            logging.disable(logging.NOTSET)
        answer = np.array([variable.value for variable in model.x.values()], dtype=float)
        return answer, str(results.solver.termination_condition)

    return solve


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


SOLVERS = {
    "adaptive": Entry("adaptive", through_pyomo(method="adaptive")),
    "original": Entry("original", through_pyomo(method="original")),
    "bfgs_fd": Entry("bfgs_fd", through_pyomo(method="bfgs_fd")),
    "pds": Entry("pds", through_pyomo(method="pds")),
    "ipopt": Entry("Ipopt", through_pyomo("fle.ipopt"), module="cyipopt", extra="ipopt"),
    "nelder_mead": Entry("Nelder-Mead", peers.nelder_mead),
    "cobyqa": Entry("COBYQA", peers.cobyqa, largest_size=12),
    "pybobyqa": Entry("Py-BOBYQA", peers.pybobyqa, largest_size=12, module="pybobyqa"),
    "nomad": Entry("NOMAD", peers.nomad, largest_size=4, module="PyNomad"),
}
