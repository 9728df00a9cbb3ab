"""Reads the results of either Pyomo interface, or of `minimize`."""

from typing import Any

import numpy as np

from pyomo_fle.core.history import History
from pyomo_fle.core.synopsis import Synopsis
from pyomo_fle.plugin.conditions import CONDITIONS
from pyomo_fle.reporting.account import Account, Design, Runs
from pyomo_fle.reporting.markup import count, duration, number


def account_of_results(results: Any) -> Account:
    found, condition = _findings(results)
    synopsis: Synopsis = found.synopsis
    front = [Design([*point.objectives.values()], point.x) for point in found.front]
    objectives = [] if found.objective is None else [found.objective]
    if front and found.front.balanced is not None:
        objectives = [*found.front.balanced.objectives.values()]
    facts = {"Time": duration(found.wallclock_time)}
    if found.replayed:
        facts["Runs from the journal"] = count(found.replayed)
    if found.noise:
        facts["Noise in the objective"] = number(found.noise, 2)
    return Account(
        synopsis,
        _runs(found.history, len(synopsis.objectives)),
        condition,
        [remark for remark in (found.message, synopsis.earlier_runs) if remark],
        objectives,
        facts,
        found.noise,
        found.outputs or {},
        found.active,
        found.dual_message,
        found.fit,
        [Design([one.objective], _by_name(one.x)) for one in found.minima],
        front,
    )


def _findings(results: Any) -> tuple[Any, str]:
    """Where the interface keeps them, and its word for the end."""
    for found in (results, getattr(results, "extra_info", None), getattr(results, "solver", None)):
        if isinstance(getattr(found, "synopsis", None), Synopsis):
            break
    else:
        raise TypeError(
            "report() takes what solve() of 'fle' or 'fle.ipopt' returns, the result of "
            f"pyomo_fle.minimize, or the path of a journal, and not this {type(results).__name__}. "
            "Results from an older release lack what it needs: report on their journal instead."
        )
    if termination := getattr(results, "termination", None):
        # SciPy's form has another name for the objective.
        objective = None if np.isnan(results.fun) else results.fun
        return type(results)(results, objective=objective), termination
    assert found is not None
    holder = results if hasattr(results, "termination_condition") else found
    condition = getattr(holder, "termination_condition", CONDITIONS[found.synopsis.status].classic)
    return found, str(condition).rpartition(".")[2]


def _by_name(x: Any) -> dict[str, float]:
    return x if isinstance(x, dict) else {f"x[{i}]": value for i, value in enumerate(x)}


def _runs(history: History, objectives: int) -> Runs:
    first, feasible = history._values()
    values = first[:, None]
    if objectives > 1:
        values = np.reshape([[*row.objectives.values()] for row in history], (-1, objectives))
    return Runs(values, feasible, history._failures(), lambda run: [*history[run].x.values()])
