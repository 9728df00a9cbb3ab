"""A Pyomo solver for models that call slow, noisy or crashing black boxes.

Importing it registers the solvers `fle` and `fle.ipopt`.
"""

from pyomo_fle.comparison.running import compare
from pyomo_fle.core.version import __version__
from pyomo_fle.model import black_box
from pyomo_fle.plugin.minimize import minimize
from pyomo_fle.plugin.registration import register_solvers as _register_solvers

__all__ = ["__version__", "black_box", "compare", "minimize"]

_register_solvers()
