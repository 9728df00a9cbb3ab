"""The quasi-Newton Full-Eval step: SQP with BFGS where smooth, and a bundle method on kinks."""

from pyomo_fle.engine.steps.gradient.step import GradientStep

__all__ = ["GradientStep"]
