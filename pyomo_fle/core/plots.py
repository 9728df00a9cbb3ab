"""Plots of the best value against evaluations, and of a front."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.extras import import_extra
from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector

_MARKS = {
    StepKind.FULL: {"label": "Full-Eval step", "marker": "o", "color": "tab:blue"},
    StepKind.LOW: {"label": "Low-Eval step", "marker": "^", "color": "tab:orange"},
    StepKind.PROBE: {"label": "probe", "marker": "x", "color": "tab:gray"},
}
# Positive values that span more than this ratio get a logarithmic axis.
_LOG_SPAN = 100.0


@dataclass(frozen=True)
class Curve:
    best: Vector
    """After each evaluation, the best feasible value so far, or NaN."""
    steps: Sequence[StepKind]


def plot_solve(curve: Curve, axes: Any) -> Any:
    """Marks each evaluation that improved the best value, by its kind of step."""
    axes = _prepared(axes, [curve])
    numbers = np.arange(1, len(curve.best) + 1)
    axes.step(numbers, curve.best, where="post", color="black", linewidth=1, label="best so far")
    improved = np.isfinite(curve.best) & (curve.best != np.r_[np.nan, curve.best[:-1]])
    for kind, style in _MARKS.items():
        shown = improved & np.array([step is kind for step in curve.steps], dtype=bool)
        if shown.any():
            axes.plot(numbers[shown], curve.best[shown], linestyle="", markersize=4, **style)
    axes.legend()
    return axes


def plot_solvers(curves: Mapping[str, Curve], axes: Any) -> Any:
    """A dot marks where each run ended."""
    axes = _prepared(axes, list(curves.values()))
    lines = [
        axes.step(
            np.arange(1, len(curve.best) + 1), curve.best, "-o", where="post", markevery=[-1]
        )[0]
        for curve in curves.values()
    ]
    # Set afterwards, as Matplotlib hides a label that starts with _ and reads $ as a formula.
    legend = axes.legend(lines, ["solver"] * len(lines))
    for text, label in zip(legend.get_texts(), curves, strict=True):
        text.set(text=label, parse_math=False)
    return axes


def plot_front(names: Sequence[str], values: Vector, marked: NDArray[np.bool_], axes: Any) -> Any:
    """`values` has a row for each point. No line joins them, since a front may have gaps."""
    axes = _given_or_new(axes)
    dots = axes.scatter(*values.T[:2], s=18, c=values[:, 2] if len(names) > 2 else None)
    if len(names) > 2:
        axes.figure.colorbar(dots, ax=axes).set_label(names[2], parse_math=False)
    if marked.any():
        ring = {"marker": "o", "markersize": 11, "fillstyle": "none", "color": "tab:red"}
        axes.plot(*values[marked].T[:2], linestyle="", label="balanced point", **ring)
        # Without a frame, the legend's ring looks like one more point.
        axes.legend(frameon=True)
    axes.set_xlabel(names[0], parse_math=False)
    axes.set_ylabel(names[1], parse_math=False)
    return axes


def _given_or_new(axes: Any) -> Any:
    return import_extra("matplotlib.pyplot", "plot").subplots()[1] if axes is None else axes


def _prepared(axes: Any, curves: Sequence[Curve]) -> Any:
    axes = _given_or_new(axes)
    values = np.concatenate([np.empty(0), *(curve.best for curve in curves)])
    positive = values[values > 0]
    if len(positive) and not (values < 0).any() and positive.max() > _LOG_SPAN * positive.min():
        axes.set_yscale("log")
    axes.set_xlabel("evaluations")
    axes.set_ylabel("best objective")
    return axes
