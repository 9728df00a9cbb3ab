"""The top of the page: how the solve ended, in plain words, and its main figures."""

from pyomo_fle.core.outcome import Status
from pyomo_fle.reporting.account import Account
from pyomo_fle.reporting.markup import Html, aside, count, number, paragraph, tag

_NO_PROOF = "The design is the best so far, and a better one may well exist."
_MEANINGS = {
    Status.CONVERGED: (
        "The search converged",
        "The design meets every constraint, and no small change to it was found to be better. "
        "That is a local optimum: a quite different design could still beat it.",
    ),
    Status.TARGET_REACHED: ("The target was reached", f"The search stopped there. {_NO_PROOF}"),
    Status.BUDGET_SPENT: (
        "The budget of runs is spent",
        "The design is the best that those runs found. It has not been confirmed as an optimum.",
    ),
    Status.ITERATION_LIMIT: ("The search reached its limit of iterations", _NO_PROOF),
    Status.OUT_OF_TIME: ("The time ran out", f"The search was cut short. {_NO_PROOF}"),
    Status.INTERRUPTED: ("The search was interrupted", _NO_PROOF),
    Status.STOPPED_BY_CALLBACK: ("The callback stopped the search", _NO_PROOF),
    Status.UNBOUNDED: (
        "The objective improves without end",
        "A bound or a constraint is probably missing. The design is only where the search gave up.",
    ),
    Status.PROVEN_INFEASIBLE: (
        "No design can meet the constraints",
        "Some of the bounds and constraints contradict each other.",
    ),
    Status.LOCALLY_INFEASIBLE: (
        "No feasible design was found",
        "That is no proof that none exists: another start or a looser limit may give one.",
    ),
    Status.ERROR: ("The solve failed", "It could not go on, for the reason below."),
    None: (
        "The runs in a journal",
        "A journal does not say how a solve ended, and this one may still be running. The design "
        "is the best single run so far.",
    ),
}


def verdict(account: Account) -> Html:
    synopsis = account.synopsis
    headline, meaning = _MEANINGS[synopsis.status]
    mood = "good" if synopsis.status in (Status.CONVERGED, Status.TARGET_REACHED) else "open"
    if not account.objectives:
        mood = "bad" if synopsis.status else "open"
        meaning = "No run has given a value, so there is no design."
        if synopsis.status is Status.PROVEN_INFEASIBLE:
            meaning = _MEANINGS[synopsis.status][1]
    elif not synopsis.feasible:
        mood = "bad"
        meaning += " The design below is not feasible. It is the one that came closest."
    elif account.front and synopsis.status is Status.BUDGET_SPENT:
        mood, headline = "good", "The trade-off between the objectives is mapped"
        meaning = (
            "Such a search always spends its budget. No run beats a point of the front in every "
            "objective. The design is a balanced one of them, and more runs would refine the front."
        )
    elif not synopsis.objectives and synopsis.status is Status.CONVERGED:
        meaning = "The design meets every constraint, and the model has no objective."
    elif synopsis.status in (Status.ERROR, Status.UNBOUNDED):
        mood = "bad"
    heading = tag("h1", headline, " ", tag("code", account.condition))
    words = tag(
        "div", heading, paragraph(meaning), *map(aside, account.remarks), kind=f"verdict {mood}"
    )
    return tag("header", words, _figures(account))


def _figures(account: Account) -> Html:
    runs = account.runs
    tiles: list[tuple[str, str, str]] = []
    for index, (objective, value) in enumerate(
        zip(account.synopsis.objectives, account.objectives, strict=False)
    ):
        label = f"{objective.name}, {'minimised' if objective.sign > 0 else 'maximised'}"
        first = number(runs.values[0, index]) if len(runs.values) else ""
        remark = first and f"first run: {first}{'' if runs.feasible[0] else ', infeasible'}"
        tiles.append((label, number(value), remark))
    failed = sum(failure is not None for failure in runs.failures)
    tiles.append(
        ("Runs", count(len(runs.failures)), f"{count(failed) if failed else 'none'} failed")
    )
    tiles += [(label, value, "") for label, value in account.facts.items()]
    return tag(
        "dl",
        *(tag("div", tag("dt", a), tag("dd", b), tag("dd", c, kind="aside")) for a, b, c in tiles),
    )
