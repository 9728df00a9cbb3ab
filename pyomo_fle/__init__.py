"""A Pyomo solver for models that call slow, noisy or crashing black boxes.

Importing it registers the solvers `fle` and `fle.ipopt`.
"""

from pyomo_fle.core import deferral as _deferral
from pyomo_fle.core.version import __version__

__all__ = ["__version__", "black_box", "compare", "minimize", "program", "report", "suggest"]

if _deferral.in_worker_without_pyomo():
    __getattr__ = _deferral.Deferred("pyomo_fle.public", __all__).attribute
else:
    from pyomo_fle.public import black_box, compare, minimize, program, report, suggest
