"""Makes each backend known to both of Pyomo's solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_fle.plugin.backends import BACKENDS
from pyomo_fle.plugin.classic import ClassicSolver
from pyomo_fle.plugin.config import config_for
from pyomo_fle.plugin.solver import Solver


def register_solvers() -> None:
    for name, backend in BACKENDS.items():
        members = {"name": name, "backend": backend, "CONFIG": config_for(backend.declaration)}
        SolverFactory.register(name, doc=backend.description)(
            type("Solver", (Solver,), members), type("ClassicSolver", (ClassicSolver,), members)
        )
