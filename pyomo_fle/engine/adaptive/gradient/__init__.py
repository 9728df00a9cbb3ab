"""The Full-Eval step that takes differences: BFGS on smooth functions, a bundle method on kinks."""

from pyomo_fle.engine.adaptive.gradient.step import GradientStep

__all__ = ["GradientStep"]
