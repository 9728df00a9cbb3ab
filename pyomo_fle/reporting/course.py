"""The sections on how the search went: its progress, and its failures by cause."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pyomo_fle.core.problem import Objective
from pyomo_fle.core.program import Vector
from pyomo_fle.core.wording import abridged, gist
from pyomo_fle.reporting import figures
from pyomo_fle.reporting.account import Account, Runs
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
    tag,
)

_MILESTONES = (0.1, 0.25, 0.5, 0.75, 1.0)
_MOST_OF_THE_GAIN = 0.99
# What differs between the messages of one cause: numbers, and paths such as a run's directory.
_NUMBER = re.compile(r"(?<!\w)[-+]?(?:0x[0-9a-f]+|\d+\.?\d*(?:[ed][-+]?\d+)?)", re.IGNORECASE)
_PATH = re.compile(r"(?<![\w<])(?:[A-Za-z]:\\|/)[^\s'\"/\\]+[/\\][^\s'\"]+")
# So few different numbers are codes, such as an exit status, and tell causes apart.
_MOST_CODES = 3
_MOST_CAUSES, _MOST_EXAMPLES, _VARIABLES_SHOWN = 50, 3, 12
_LONGEST_CAUSE = 200


def progress(account: Account) -> Html:
    runs, objectives = account.runs, account.synopsis.objectives
    failed = np.array([failure is not None for failure in runs.failures], bool)
    if failed.all():
        return Html()
    parts, curves = [], []
    if not runs.feasible.any():
        parts.append(paragraph("No run was feasible."))
    elif not runs.feasible[0]:
        parts.append(paragraph(f"The first feasible run was run {runs.feasible.argmax() + 1:,}."))
    for objective, values in zip(objectives, runs.values.T, strict=False):
        minimised = np.where(runs.feasible, objective.sign * values, np.nan)
        curves.append(best := objective.sign * np.fmin.accumulate(minimised))
        parts.append(_gains(objective, best[runs.feasible.argmax() :], len(best)))
        parts.append(figures.progress(objective.name, values, best, runs.feasible, failed))
    if objectives and runs.feasible.any():
        numbers = sorted({max(round(share * len(failed)), 1) for share in _MILESTONES})
        rows = [(count(run), *(number(best[run - 1]) for best in curves)) for run in numbers]
        parts.append(table(("After run", *(f"Best {each.name}" for each in objectives)), rows))
    if account.noise:
        parts.append(aside("These are single runs, so under noise the best may be a lucky draw."))
    return section("Progress", *parts) if parts else Html()


def _gains(objective: Objective, best: Vector, runs: int) -> Html:
    """`best` begins at the first feasible run."""
    gains = objective.sign * (best[0] / 2 - best / 2)
    if not gains[-1] > 0:
        return Html()
    run = runs - len(best) + 1 + int(np.argmax(gains >= _MOST_OF_THE_GAIN * gains[-1]))
    return paragraph(
        f"From the first feasible run, {objective.name} went from {number(best[0])} to "
        f"{number(best[-1])}. It had {100 * _MOST_OF_THE_GAIN:g} % of that gain by run {run:,}."
    )


def failures(account: Account) -> Html:
    runs = account.runs
    messages = {run: text for run, text in enumerate(runs.failures) if text is not None}
    if not messages:
        return section("Failures", paragraph("No run failed.")) if runs.failures else Html()
    causes = sorted(_causes(messages).items(), key=lambda cause: -len(cause[1]))
    names = [variable.name for variable in account.synopsis.variables]
    rows: list[tuple[str, ...]] = [
        (
            joined([cause[:_LONGEST_CAUSE], _examples(members, messages, runs, names)]),
            count(len(members)),
            count(members[0] + 1),
            count(members[-1] + 1),
        )
        for cause, members in causes[:_MOST_CAUSES]
    ]
    if rest := causes[_MOST_CAUSES:]:
        total = count(sum(len(members) for _, members in rest))
        rows.append((counted(len(rest), "other cause"), total, Number(), Number()))
    words = f"{len(messages):,} of {counted(len(runs.failures), 'run')} failed."
    return section("Failures", paragraph(words), table(("Cause", "Runs", "First", "Last"), rows))


def _grouped(runs: Iterable[int], key: Callable[[int], str]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return groups


def _causes(messages: dict[int, str]) -> dict[str, list[int]]:
    """The runs by the gist of their message, with … for what varies in it."""
    heads = {run: _PATH.sub("…", gist(text)) for run, text in messages.items()}
    causes: dict[str, list[int]] = {}
    for cause, members in _grouped(heads, lambda run: _NUMBER.sub("…", heads[run])).items():
        exact = _grouped(members, heads.__getitem__)
        recurring = len(exact) == 1 or len(exact) <= min(_MOST_CODES, len(members) / 2)
        causes |= exact if recurring else {cause: members}
    return causes


def _examples(
    members: Sequence[int], messages: dict[int, str], runs: Runs, names: Sequence[str]
) -> Html:
    kinds = _grouped(members[:100], lambda run: _NUMBER.sub("", _PATH.sub("", messages[run])))
    parts = []
    for run, *_ in list(kinds.values())[:_MOST_EXAMPLES]:
        point = [f"{name} = {number(x)}" for name, x in zip(names, runs.point(run), strict=True)]
        parts.append(aside(f"Run {run + 1:,}, at {abridged(point, _VARIABLES_SHOWN)}"))
        parts.append(tag("pre", messages[run]))
    return folded("In full", *parts)
