"""Reads a Pyomo model into a Problem. The only code that knows Pyomo expressions."""

from pyomo_fle.model.compiler import CompiledModel, compile_model
from pyomo_fle.model.outputs import black_box

__all__ = ["CompiledModel", "black_box", "compile_model"]
