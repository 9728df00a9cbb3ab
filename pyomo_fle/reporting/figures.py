"""Plots, as SVG whose labels stay text. Each is empty without Matplotlib."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.extras import import_extra
from pyomo_fle.core.plots import plot_front
from pyomo_fle.core.program import Vector
from pyomo_fle.reporting.markup import Html, printable, tag

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pyomo-fle",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8892a0",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 7),
    "grid.color": "#e8ebef",
    "legend.frameon": False,
}
_BLUE, _GREY, _RED, _INK = "#2f6fb3", "#b4bcc8", "#c2402f", "#1c2430"
# More dots show nothing more, and each takes a hundred bytes.
_MOST_DOTS = 1500
_LONGEST_LABEL = 50
# Positive values that span more than this ratio get a logarithmic axis.
_LOG_SPAN = 100.0
# Matplotlib's ticks overflow near the largest float.
_LARGEST = 1e150


def missing() -> str | None:
    """How to get the plots, if there can be none."""
    try:
        import_extra("matplotlib.figure", "plot")
    except ImportError as error:
        return f"This page has no plots. {error}"
    return None


def progress(
    name: str, values: Vector, best: Vector, feasible: NDArray[np.bool_], failed: NDArray[np.bool_]
) -> Html:
    def draw(axes: Any) -> None:
        numbers = np.arange(1, len(values) + 1)
        dots = {"linestyle": "", "marker": "o", "markersize": 3, "markeredgewidth": 0}
        for label, colour, runs in (
            ("infeasible", _GREY, ~feasible),
            ("feasible", _BLUE, feasible),
        ):
            if len(shown := _thinned(runs & ~failed)):
                axes.plot(numbers[shown], _tamed(values[shown]), color=colour, label=label, **dots)
        if len(shown := _thinned(failed)):
            marks = {"color": _RED, "label": "failed", "transform": axes.get_xaxis_transform()}
            axes.plot(numbers[shown], np.full(len(shown), 0.02), "|", **marks)
        if np.isfinite(best).any():
            gains = np.isfinite(best) & (best != np.r_[np.nan, best[:-1]])
            shown = np.union1d(_thinned(gains), [len(best) - 1])
            line = {"color": _INK, "linewidth": 1.3, "label": "best so far"}
            axes.step(numbers[shown], _tamed(best[shown]), where="post", **line)
        _frame(axes, _tamed(values[~failed]), _tamed(best[np.isfinite(best)]))
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set_xlabel("run")
        axes.set_ylabel(_label(name), parse_math=False)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)

    return _figure(draw, 3.1)


def residuals(values: Vector) -> Html:
    def draw(axes: Any) -> None:
        shown = _thinned(np.ones(len(values), bool))
        axes.axhline(0, color=_INK, linewidth=0.8)
        axes.plot(shown + 1, _tamed(values[shown]), "o", color=_BLUE, markersize=3)
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set(xlabel="term of the objective", ylabel="weighted residual")

    return _figure(draw, 2.4)


def front(names: Sequence[str], values: Vector, marked: NDArray[np.bool_]) -> Html:
    shown = np.union1d(_thinned(np.ones(len(values), bool)), np.flatnonzero(marked))
    labels = [_label(name) for name in names]
    return _figure(lambda axes: plot_front(labels, _tamed(values[shown]), marked[shown], axes), 3.8)


def _frame(axes: Any, values: Vector, best: Vector) -> None:
    """Show the best values' whole way and most other runs, but no outlier that would flatten it."""
    if not len(values):
        return
    low, high = np.quantile(values, [0.1, 0.9], method="nearest")
    kept = np.r_[best, values[abs(values - np.clip(values, low, high)) <= (high - low) / 2]]
    low, high = kept.min(), kept.max()
    if low >= 0 and (positive := kept[kept > 0]).size and high > _LOG_SPAN * positive.min():
        axes.set(yscale="log", ylim=(positive.min() / 2, high * 2))
    elif high - low > 1e-9 * abs(high):
        axes.set_ylim(low - (high - low) / 12, high + (high - low) / 12)


def _thinned(chosen: NDArray[np.bool_]) -> NDArray[np.intp]:
    places = np.flatnonzero(chosen)
    return places[np.linspace(0, len(places) - 1, min(len(places), _MOST_DOTS)).astype(np.intp)]


def _tamed(values: Vector) -> Vector:
    return np.clip(values, -_LARGEST, _LARGEST)


def _label(name: str) -> str:
    text = " ".join(printable(name).split())
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _figure(draw: Callable[[Any], object], height: float) -> Html:
    if missing():
        return Html()
    style, text = import_extra("matplotlib.style", "plot"), io.StringIO()
    # The user's own settings might call for LaTeX, or for a dark background.
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser's fonts draw the text.
        figure = import_extra("matplotlib.figure", "plot").Figure(
            (8.5, height), layout="constrained"
        )
        draw(figure.subplots())
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=metadata)
    svg = text.getvalue()
    return tag("figure", Html(svg[svg.index("<svg") :]))
