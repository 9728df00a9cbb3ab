"""Makes each backend known to both of Pyomo's solver factories.

The classes have names in a module, by which pickle finds them.
"""

from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_fle.plugin.backends import FLE, IPOPT
from pyomo_fle.plugin.classic import ClassicSolver
from pyomo_fle.plugin.config import config_for
from pyomo_fle.plugin.solver import Solver


class Fle(Solver):
    backend, CONFIG = FLE, config_for(FLE.declaration)


class FleIpopt(Solver):
    backend, CONFIG = IPOPT, config_for(IPOPT.declaration)


class ClassicFle(ClassicSolver, Fle):
    pass


class ClassicFleIpopt(ClassicSolver, FleIpopt):
    pass


def register_solvers() -> None:
    for new, classic in (Fle, ClassicFle), (FleIpopt, ClassicFleIpopt):
        SolverFactory.register(new.backend.name, doc=new.backend.description)(new, classic)
