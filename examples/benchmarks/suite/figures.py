"""Performance and data profiles."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from suite.case import Vector
from suite.scores import LARGE_BUDGET, Judge
from suite.sets import SETS
from suite.tables import label

_STYLES = {
    "adaptive": {"color": "#d55e00", "linewidth": 2.6, "zorder": 3},
    "adaptive_idle": {"color": "#d55e00", "linestyle": "--"},
    "original": {"color": "#e69f00"},
    "bfgs_fd": {"color": "#e69f00", "linestyle": "--"},
    "pds": {"color": "#e69f00", "linestyle": ":"},
    "fdlm": {"color": "#56b4e9", "linestyle": "--"},
    "ipopt": {"color": "#777777"},
    "ipopt_central": {"color": "#777777", "linestyle": "--"},
    "slsqp": {"color": "#777777", "linestyle": ":"},
    "nelder_mead": {"color": "#cc79a7"},
    "cobyqa": {"color": "#0072b2"},
    "pybobyqa": {"color": "#009e73"},
    "nomad": {"color": "#000000"},
}
_LARGEST_RATIO = 64
_RATIO_AXIS = "Evaluations over the best solver's"
_BUDGET_AXIS = "Evaluations / (n + 1)"
_LEGEND_COLUMNS = 5
_DPI = 100
_PALETTE_SIZE = 64


def profiles(judge: Judge, solvers_by_set: dict[str, list[str]], path: Path) -> None:
    """A row for each set: both profiles at both tolerances, on the cases all its solvers ran."""
    figure = Figure(figsize=(11, 0.8 + 2.1 * len(solvers_by_set)), layout="constrained")
    grid = figure.subplots(len(solvers_by_set), 4, sharey=True, squeeze=False)
    for row, (name, solvers) in zip(grid, solvers_by_set.items(), strict=True):
        keys = judge.shared(solvers, name)
        row[0].set_ylabel(f"{SETS[name].title}\n% of {len(keys)} cases", fontsize=9)
        for column, tolerance in enumerate(SETS[name].tolerances):
            _performance(row[column], judge.ratios(solvers, keys, tolerance))
            _data(row[2 + column], {s: judge.costs(s, keys, tolerance) for s in solvers})
            row[column].set_title(f"Performance, τ = {tolerance:g}", fontsize=9)
            row[2 + column].set_title(f"Data, τ = {tolerance:g}", fontsize=9)
    for axes, text in zip(grid[-1], 2 * [_RATIO_AXIS] + 2 * [_BUDGET_AXIS], strict=True):
        axes.set_xlabel(text, fontsize=9)
    _save(figure, path)


def _performance(axes: Axes, ratios: dict[str, Vector]) -> None:
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    _distributions(axes, ratios, 1, _LARGEST_RATIO)


def _data(axes: Axes, costs: dict[str, Vector]) -> None:
    _distributions(axes, costs, 0, LARGE_BUDGET)


def _distributions(axes: Axes, samples: dict[str, Vector], left: float, right: float) -> None:
    for solver, values in samples.items():
        steps = np.unique([left, *values[values < right], right])
        shares = 100 * (values <= steps[:, None]).mean(axis=1)
        style = {"linewidth": 1.3} | _STYLES.get(solver, {})
        axes.step(steps, shares, where="post", label=label(solver), **style)
    axes.set(xlim=(left, right), ylim=(0, 101))
    axes.tick_params(labelsize=8)
    axes.grid(color="#e8e8e8")


def _save(figure: Figure, path: Path) -> None:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    legend = {"loc": "outside lower center", "frameon": False, "fontsize": 9, "columnspacing": 1.2}
    figure.legend(lines.values(), lines.keys(), ncols=min(len(lines), _LEGEND_COLUMNS), **legend)
    drawing = io.BytesIO()
    figure.savefig(drawing, format="png", dpi=_DPI)
    path.parent.mkdir(parents=True, exist_ok=True)
    # A palette makes the file a quarter of the size.
    image = Image.open(drawing).convert("RGB").quantize(_PALETTE_SIZE, Image.Quantize.FASTOCTREE)
    image.save(path, optimize=True)
