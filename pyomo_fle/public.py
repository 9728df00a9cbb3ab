"""The public functions. Importing this module registers the solvers."""

from pyomo_fle.comparison.running import compare
from pyomo_fle.external.declaration import program
from pyomo_fle.model.outputs import black_box
from pyomo_fle.plugin.minimize import minimize
from pyomo_fle.plugin.registration import register_solvers
from pyomo_fle.plugin.suggest import suggest
from pyomo_fle.reporting.writing import report

__all__ = ["black_box", "compare", "minimize", "program", "report", "suggest"]

register_solvers()
