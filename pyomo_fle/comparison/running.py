"""`compare`: each solver in turn, from the same start."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from pyomo_fle.comparison.foreign import run_foreign
from pyomo_fle.comparison.table import Comparison, Row
from pyomo_fle.core.options import PAPER_METHODS
from pyomo_fle.core.outcome import Status
from pyomo_fle.plugin.backends import BACKENDS, Plan
from pyomo_fle.plugin.conditions import CONDITIONS
from pyomo_fle.plugin.solving import solve_model

Entry = str | tuple[str, Mapping[str, Any]]


class _Interrupted(KeyboardInterrupt):
    def __init__(self, row: Row) -> None:
        self.row = row


def compare(
    model: Any,
    solvers: Iterable[Entry] | Mapping[str, Entry] = ("fle", "fle.ipopt"),
    options: Mapping[str, Any] | None = None,
) -> Comparison:
    """Run each solver from the Vars' present values, and leave the model as it was.

    A solver is `"fle"`, one of its methods, `"fle.ipopt"` or the name of any other Pyomo solver,
    or a pair of such a name and its own options. In a dict of solvers the keys label the rows.
    `options` go to all of this package's solvers.
    """
    if options and options.get("journal") is not None:
        raise ValueError(
            "With one `journal`, each solver would gain from the points of those before it. "
            "Give each its own: solvers=[('fle', {'journal': 'fle.jsonl'}), ...]."
        )
    # All options are checked first: a mistake in the last solver's must not cost the first's run.
    runs = {
        label: _prepare(model, label, entry, options or {})
        for label, entry in _labelled(solvers).items()
    }
    rows = []
    for label, run in runs.items():
        try:
            rows.append(run())
        except _Interrupted as interrupt:
            return Comparison([*rows, interrupt.row])
        except KeyboardInterrupt:
            return Comparison([*rows, Row(label, "userInterrupt", "Interrupted by Ctrl-C.")])
        except Exception as error:
            rows.append(Row(label, "error", f"{type(error).__name__}: {error}"))
    return Comparison(rows)


def _labelled(solvers: Iterable[Entry] | Mapping[str, Entry]) -> Mapping[str, Entry]:
    if isinstance(solvers, Mapping):
        return {str(label): entry for label, entry in solvers.items()}
    labelled: dict[str, Entry] = {}
    for entry in [solvers] if isinstance(solvers, str) else solvers:
        name = _name_and_options(entry)[0]
        labelled[f"{name} ({len(labelled) + 1})" if name in labelled else name] = entry
    return labelled


def _name_and_options(entry: Entry) -> tuple[str, Mapping[str, Any]]:
    match entry:
        case str():
            return entry, {}
        case (str() as name, Mapping() as options):
            return name, options
    raise ValueError(f"A solver is a name, or a pair of a name and options, not {entry!r}.")


def _prepare(model: Any, label: str, entry: Entry, shared: Mapping[str, Any]) -> Callable[[], Row]:
    name, own = _name_and_options(entry)
    if name in ("adaptive", *PAPER_METHODS):
        name, own = "fle", {"method": name, **own}
    if name not in BACKENDS:
        return partial(run_foreign, model, label, name, own)
    try:
        plan = BACKENDS[name].plan({**shared, **own})
    except ImportError as error:
        return partial(Row, label, "unavailable", str(error))
    return partial(_run_ours, model, label, plan)


def _run_ours(model: Any, label: str, plan: Plan) -> Row:
    report = solve_model(model, plan)
    outcome = report.outcome
    row = Row(
        label,
        str(CONDITIONS[outcome.status].classic),
        outcome.message,
        objective=report.objective,
        violation=None if outcome.best is None else outcome.best.violation,
        evaluations=outcome.evaluations,
        failures=outcome.failures,
        seconds=outcome.wall_time,
        history=outcome.history,
        solution=report.solution,
    )
    if outcome.status is Status.INTERRUPTED:
        raise _Interrupted(row)
    return row
