"""A Pyomo solver for models that call slow, noisy or crashing black boxes."""

from pyomo_fle.core.version import __version__

__all__ = ["__version__"]
