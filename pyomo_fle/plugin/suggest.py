"""The next points to run, for runs that are made elsewhere."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pyomo_fle.core import domains
from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.options import PAPER_METHODS, Options, convert, parse
from pyomo_fle.core.outcome import Stop
from pyomo_fle.model.names import UniqueNames
from pyomo_fle.plugin.points import by_name

_ONLY_FOR_A_SOLVE = (
    *("journal", "workers", "executor", "asynchronous", "evaluation_timeout"),
    *("callback", "target"),
)


def suggest(model: Any, runs: Any = None, count: int = 1, **options: Any) -> list[dict[str, float]]:
    """The next `count` points to run, each a dict of Var values by name.

    It calls no black box, and leaves the model alone. `runs` is the table of the runs so far, as
    for `solve`, with those that have no result yet. It is the only state: the same table and `seed`
    give the same points. `max_evaluations` is the number of runs still to come, these included.
    There are fewer points only if the model has no more.
    """
    # Imported on use, to keep `import pyomo_fle` quick.
    from pyomo_fle.engine.methods import suggest_points
    from pyomo_fle.evaluation.threads import solver_threads
    from pyomo_fle.model.compiler import compile_model
    from pyomo_fle.run import table_of

    count = convert("count", domains.integer(0), count)
    checked = _checked({**options, "runs": () if runs is None else runs}, count)
    try:
        compiled = compile_model(model, checked.feasibility_tolerance)
        names = tuple(map(UniqueNames().take, compiled.problem.names))
        problem = replace(compiled.problem, names=names)
        table, running = table_of(problem, checked)
        with solver_threads():
            points = suggest_points(problem, table, running, count, checked) if count else []
    except Stop as stop:
        raise ValueError(f"There is no point to suggest. {stop.message}") from None
    return [by_name(compiled.solution(Sample(x, math.nan))) for x in points]


def _checked(given: dict[str, Any], count: int) -> Options:
    options = parse(Options, given)
    for name in _ONLY_FOR_A_SOLVE:
        if getattr(options, name) != getattr(Options, name):
            raise ValueError(
                f"Option {name!r} has no effect on `suggest`, which runs nothing and knows only "
                "the table in `runs`. Remove it."
            )
    if options.method in PAPER_METHODS:
        raise ValueError(
            f"`suggest` does not work with method={options.method!r}, whose next point depends on "
            "more than the table. Remove it."
        )
    if options.max_evaluations is not None and count > options.max_evaluations:
        raise ValueError(
            f"count={count} is more than max_evaluations={options.max_evaluations}, which is the "
            "number of runs still to come, these included. Lower one or raise the other."
        )
    return options
