"""The sections on the design itself: its values, what binds it, and which variables matter."""

import math
from collections.abc import Sequence

from pyomo_fle.core.outcome import Status
from pyomo_fle.core.synopsis import Limit, Synopsis, Variable
from pyomo_fle.core.wording import abridged
from pyomo_fle.plugin.duals import Active
from pyomo_fle.reporting.account import Account
from pyomo_fle.reporting.influence import Influence, influences
from pyomo_fle.reporting.markup import (
    Html,
    Number,
    aside,
    counted,
    folded,
    joined,
    number,
    paragraph,
    section,
    table,
    tag,
)

# As shares of the largest change. Below the second, an estimate's digits mean nothing.
_LITTLE, _NEXT_TO_NONE = 0.05, 1e-3
_MOST_NAMED = 12


def design(account: Account) -> Html:
    synopsis, values = account.synopsis, account.synopsis.design
    if not values:
        return Html()
    parts = []
    if synopsis.variables:
        rows = [_variable(each, values[each.name]) for each in synopsis.variables]
        header = "Variable", "Design", "Start", "Lower bound", "Upper bound", "Within its bounds"
        parts += [table(header, rows)]
        if any(math.isfinite(each.upper - each.lower) for each in synopsis.variables):
            parts += [aside("The ring is the start, and the dot is the design.")]
    searched = {variable.name for variable in synopsis.variables}
    if others := [(name, number(values[name])) for name in values if name not in searched]:
        title = f"{counted(len(others), 'variable')} that the model computes or holds"
        parts.append(folded(title, table(("Variable", "Design"), others)))
    if outputs := [(name, number(value)) for name, value in account.outputs.items()]:
        title = f"{counted(len(outputs), 'output')} of the simulator at the design"
        parts.append(folded(title, table(("Output", "Value"), outputs)))
    return section("The design", *parts)


def _variable(variable: Variable, value: float) -> tuple[str, ...]:
    name, start, lower, upper, discrete = variable
    # As many as it takes to tell the design from the start, where both lie far from 0.
    digits = next((d for d in range(6, 12) if number(value, d) != number(start, d)), 6)
    place: list[str] = []
    if math.isfinite(upper - lower) and upper > lower:
        marks = (
            tag("i", kind=kind, style=f"left:{100 * (at - lower) / (upper - lower):.1f}%")
            for kind, at in (("start", start), ("end", value))
        )
        place.append(tag("span", *marks, kind="range"))
    if value in (lower, upper) and not (discrete and (lower, upper) == (0, 1)):
        place.append(tag("span", f"at {'lower' if value == lower else 'upper'} bound", kind="flag"))
    figures = (number(each, digits) for each in (start, lower, upper))
    return name, Number(tag("b", number(value, digits))), *figures, joined(place)


def limits(account: Account) -> Html:
    synopsis = account.synopsis
    active = [one for one in account.active if one.side != "equal" or one.dual != 0]
    if not synopsis.design:
        return Html()
    known = _limits_by_name(synopsis)
    parts = []
    if active:
        # Every equality is active, and would bury the limits that might not have been.
        ordered = sorted(active, key=lambda one: one.side == "equal")
        rows = [_binding(one, known.get(one.name), synopsis) for one in ordered]
        third = "What relaxing it is worth" if synopsis.feasible else "State"
        header = "Limit", "At", third, "For 1 % of it"
        width = len(header) if any(row[-1] for row in rows) else -1
        parts.append(table(header[:width], [row[:width] for row in rows]))
        if any(one.dual is not None for one in active):
            parts.append(aside("These are slopes at the design, and hold for small changes."))
        if account.dual_message:
            parts.append(aside(account.dual_message))
    else:
        parts.append(paragraph("No bound or constraint is known to be at its limit."))
    names = {one.name for one in active}
    slack = [
        (row.name, *map(number, (row.body, row.lower, row.upper)), number(_room(row), 3))
        for row in synopsis.limits
        if row.name not in names and (math.isfinite(row.lower) or math.isfinite(row.upper))
    ]
    if slack:
        others = table(("Constraint", "Value", "Lower limit", "Upper limit", "Room"), slack)
        if synopsis.status is Status.CONVERGED:
            parts.append(folded(counted(len(slack), "other constraint"), others))
        else:
            parts += [aside("Until a search converges, a limit with little room may bind."), others]
    return section("What binds", *parts)


def _room(row: Limit) -> float:
    return min(row.body - row.lower, row.upper - row.body)


def _limits_by_name(synopsis: Synopsis) -> dict[str, Limit]:
    known = {row.name: row for row in synopsis.limits}
    for name, _, lower, upper, _ in synopsis.variables:
        value = synopsis.design[name]
        known[f"lower bound of {name}"] = Limit(name, lower, math.inf, value)
        known[f"upper bound of {name}"] = Limit(name, -math.inf, upper, value)
    return known


def _binding(active: Active, row: Limit | None, synopsis: Synopsis) -> tuple[str, ...]:
    limit, miss = math.nan, 0.0
    if row is not None:
        limit = min(row.lower, row.upper, key=lambda side: abs(side - row.body))
        miss = max(row.lower - row.body, row.body - row.upper)
    if not synopsis.feasible and miss > 0:
        return (
            active.name,
            number(limit),
            tag("span", f"missed by {number(miss, 3)}", kind="flag"),
            "",
        )
    if active.dual is None or not synopsis.objectives:
        return active.name, number(limit), "not known", ""
    objective = synopsis.objectives[0]
    lowering = (
        objective.sign * active.dual > 0 if active.side == "equal" else active.side == "lower"
    )
    change = -active.dual if lowering else active.dual
    if not change:
        return active.name, number(limit), "nothing", ""
    worth = (
        f"Each unit {'lower' if lowering else 'higher'} {'raises' if change > 0 else 'lowers'} "
        f"{objective.name} by {number(abs(change), 3)}"
    )
    return active.name, number(limit), worth, number(abs(change * limit) / 100 or math.nan, 3)


def influence(account: Account) -> Html:
    synopsis = account.synopsis
    if not (synopsis.design and synopsis.variables and synopsis.objectives):
        return Html()
    found = [influences(synopsis, account.runs, index) for index in range(len(synopsis.objectives))]
    parts = map(_ranked, (objective.name for objective in synopsis.objectives), found)
    method = (
        "Each variable moves alone from the design, by a tenth of its range or size, or to its "
        "next value. The changes are rough estimates from the runs. They leave out the "
        "constraints, through which a variable may matter too."
        if any(each.known for column in found for each in column)
        else "That takes more runs near the design, which move each variable."
    )
    return section("Which variables matter", *parts, aside(method))


def _ranked(objective: str, found: Sequence[Influence]) -> Html:
    largest = max((each.change for each in found if each.known), default=None)
    if largest is None:
        return paragraph(f"The runs cannot tell which variables matter to {objective}.")
    rows, untold = [], []
    for each in sorted(found, key=lambda each: (not each.known, -each.change * each.known)):
        first, most = (each.name, number(each.step, 3)), each.change + each.doubt
        if each.known and most > _NEXT_TO_NONE * largest:
            bar = tag("i", style=f"width:{100 * each.change / largest:.1f}%")
            rows.append((*first, number(each.change, 2), tag("span", bar, kind="bar")))
        elif most <= _LITTLE * largest:
            most = max(most, _NEXT_TO_NONE * largest)
            rows.append((*first, Number(f"under {number(most, 2)}"), Html("little or none")))
        else:
            untold.append(each.name)
    parts = [table(("Variable", "Moved by", f"Changes {objective} by", ""), rows)]
    if untold:
        names = abridged(untold, _MOST_NAMED)
        parts.append(
            paragraph(f"The runs cannot tell for {counted(len(untold), 'variable')}: {names}")
        )
    return joined(parts)
