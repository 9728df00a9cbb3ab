"""The sections that only some solves have: a fit, several minima, a front, a journal's solves."""

from collections.abc import Sequence

import numpy as np

from pyomo_fle.reporting import figures
from pyomo_fle.reporting.account import Account, Design
from pyomo_fle.reporting.markup import (
    Html,
    Number,
    aside,
    count,
    counted,
    folded,
    joined,
    number,
    paragraph,
    section,
    table,
)

_MOST_COLUMNS = 8
_FRONT_POINTS_SHOWN = 12


def fit(account: Account) -> Html:
    if (fit := account.fit) is None:
        return Html()
    header, *rows = fit._table()
    cells = [(name, *map(Number, figures), remark) for name, *figures, remark in rows]
    width = len(header) if any(row[-1] for row in rows) else -1
    parts = [paragraph(fit._summary()), table(header[:width], [row[:width] for row in cells])]
    parts += map(paragraph, fit.notes[:-1])
    parts.append(aside(fit.notes[-1]))
    if pairs := [(one, other, Number(f"{r:+.3f}")) for one, other, r in fit._correlated()]:
        parts.append(table(("Parameter", "and parameter", "Correlation"), pairs))
    return section("The fit", *parts, figures.residuals(fit.residuals))


def minima(account: Account) -> Html:
    if len(account.minima) < 2:
        return Html()
    kind = "minima" if account.synopsis.objectives[0].sign > 0 else "maxima"
    words = f"The search found {len(account.minima)} distinct {kind}. The best is first."
    labels = [(count(place),) for place in range(1, len(account.minima) + 1)]
    return section(
        f"The {kind}", paragraph(words), _designs(account, ("",), labels, account.minima)
    )


def front(account: Account) -> Html:
    if not (points := account.front):
        return Html()
    names = [objective.name for objective in account.synopsis.objectives]
    marked = np.array([point.objectives == account.objectives for point in points])
    labels = [("the design" if is_marked else "",) for is_marked in marked]
    spread = np.linspace(0, len(points) - 1, _FRONT_POINTS_SHOWN).astype(int)
    shown = np.union1d(spread, np.flatnonzero(marked)).tolist()
    balanced = marked & (account.synopsis.status is not None)
    parts = [
        paragraph(
            f"The front has {counted(len(points), 'point')}. From any of them, no run gains in one "
            "objective without losing in another."
        ),
        figures.front(names, np.array([point.objectives for point in points]), balanced),
        _designs(account, ("",), [labels[i] for i in shown], [points[i] for i in shown]),
    ]
    if len(shown) < len(points):
        parts.append(folded("Every point", _designs(account, ("",), labels, points)))
    return section("The front", *parts)


def solves(account: Account) -> Html:
    if len(account.solves) < 2:
        return Html()
    latest_first = list(enumerate(account.solves, 1))[::-1]
    labels = [(count(place), count(one.runs), count(one.failures)) for place, one in latest_first]
    bests = [one.best or Design((), {}) for _, one in latest_first]
    return section(
        "The solves in this journal",
        _designs(account, ("Solve", "Runs", "Failed"), labels, bests),
        aside("Each with its best run. Their Params, objectives and constraints may differ."),
    )


def _designs(
    account: Account,
    header: Sequence[str],
    labels: Sequence[Sequence[str]],
    designs: Sequence[Design],
) -> Html:
    """With the variables in which they differ most, if there are too many for a page's width."""
    objectives = [objective.name for objective in account.synopsis.objectives]
    names = [variable.name for variable in account.synopsis.variables]
    x = np.array([[design.x.get(name, np.nan) for name in names] for design in designs], float)
    sizes = np.fmax.reduce(abs(x))
    spreads = (np.fmax.reduce(x) - np.fmin.reduce(x)) / np.where(sizes > 0, sizes, 1.0)
    columns = np.sort(np.argsort(-spreads, kind="stable")[:_MOST_COLUMNS])
    rows = []
    for label, design, values in zip(labels, designs, x[:, columns].tolist(), strict=True):
        reached = [*design.objectives, *[np.nan] * len(objectives)][: len(objectives)]
        rows.append((*label, *map(number, reached), *(number(value, 5) for value in values)))
    parts = [table((*header, *objectives, *(names[column] for column in columns)), rows)]
    if len(columns) < len(names):
        parts.append(aside(f"Of {len(names)} variables, these {len(columns)} differ most."))
    return joined(parts)
