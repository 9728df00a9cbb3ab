"""Reads a journal without its model. It takes no lock and mends nothing: a solve may be writing."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TextIO

import numpy as np

from pyomo_fle.core.problem import Objective
from pyomo_fle.core.synopsis import Limit, Synopsis, Variable
from pyomo_fle.evaluation.journal import lines
from pyomo_fle.evaluation.journal.lines import Record
from pyomo_fle.plugin.duals import Active
from pyomo_fle.reporting.account import Account, Design, Runs, Solve
from pyomo_fle.reporting.markup import counted, moment

# A journal has no slopes by which to judge a gap, so a limit is reached within this share of it.
_REACHED = 1e-6
# Far beyond any first line, so that another kind of file is refused without being read.
_LONGEST_HEADER = 1 << 26
_ENDINGS = ("\n", "\r")


class _Entry(NamedTuple):
    order: tuple[int, int]
    values: list[float]
    feasible: bool
    miss: float
    """The largest violation of a nonlinear constraint."""
    failure: str | None
    time: float | None
    span: tuple[int, int]


@dataclass(eq=False)
class _Solve:
    description: Record
    entries: list[_Entry] = field(default_factory=list)

    @property
    def objectives(self) -> tuple[Objective, ...]:
        stated = self.description.get("objectives", [{"name": "objective", "sense": "minimize"}])
        return tuple(Objective(o["name"], -1 if o["sense"] == "maximize" else 1) for o in stated)

    def add(self, record: Record, span: tuple[int, int]) -> None:
        further = max(len(self.description.get("objectives", ())) - 1, 0)
        values, failure, miss = [math.nan] * (1 + further), None, 0.0
        if record["objective"] is None:
            reasons = [record.get("lost", {}).get("reason")]
            reasons += (call.get("failure") for call in record["calls"])
            failure = next(filter(None, reasons), "the model's algebra has no value")
        else:
            bodies = record.get("constraints", [])
            last = zip(self.objectives[1:], bodies[len(bodies) - further :], strict=True)
            values = [record["objective"], *(each.sign * body for each, body in last)]
        feasible = failure is None and record.get("feasible", True)
        if not feasible:
            gaps = (max(row.lower - row.body, row.body - row.upper) for row in self.limits(record))
            miss = max(gaps, default=0.0)
        order = record.get("leg", 1), record["number"]
        self.entries.append(
            _Entry(order, values, feasible, miss, failure, record.get("time"), span)
        )

    def limits(self, record: Record) -> tuple[Limit, ...]:
        rows = zip(self.description.get("limits", ()), record.get("constraints", ()), strict=False)
        return tuple(
            Limit(name, _or(lower, -math.inf), _or(upper, math.inf), body)
            for (name, lower, upper), body in rows
        )

    def leaders(self) -> tuple[_Entry | None, list[_Entry]]:
        """The best run, and the front if there are several objectives."""
        feasible = [entry for entry in self.entries if entry.feasible]
        if not feasible:
            valued = (entry for entry in self.entries if entry.failure is None)
            return min(valued, key=lambda entry: entry.miss, default=None), []
        signs = [each.sign for each in self.objectives] or [1.0]
        values = np.array([entry.values for entry in feasible]) * signs
        if len(signs) == 1:
            return feasible[int(values.argmin())], []
        import moocore

        kept = np.flatnonzero(moocore.is_nondominated(values))
        front = [feasible[index] for index in kept[np.lexsort(values[kept].T[::-1])]]
        return front[0], front


def account_of_journal(file: TextIO) -> Account:
    """`file` is open in Latin-1 with its line ends kept, and stays so while the account is used."""
    header = _header(file)
    solves, damaged = _read(file, header)
    solve = solves[-1] if solves else _Solve(header)
    names, entries = solve.description["variables"], solve.entries

    def record_of(entry: _Entry) -> Record:
        file.buffer.seek(entry.span[0])
        return lines.decode(lines.trimmed(file.buffer.read(entry.span[1]))) or {}

    def design_of(entry: _Entry, of: _Solve = solve) -> Design:
        x = zip(of.description["variables"], record_of(entry)["x"], strict=True)
        return Design(entry.values, dict(x))

    def summary_of(one: _Solve) -> Solve:
        failures, best = sum(e.failure is not None for e in one.entries), one.leaders()[0]
        return Solve(len(one.entries), failures, design_of(best, one) if best else None)

    runs = Runs(
        np.reshape([entry.values for entry in entries], (-1, len(solve.objectives) or 1)),
        np.array([entry.feasible for entry in entries], bool),
        [entry.failure for entry in entries],
        lambda run: record_of(entries[run])["x"],
    )
    best, front = solve.leaders()
    start = runs.point(0) if entries else [math.nan] * len(names)
    synopsis = Synopsis(None, False, solve.objectives, _variables(solve.description, start))
    if best is not None:
        limits, design = solve.limits(record_of(best)), dict(design_of(best).x)
        synopsis = replace(synopsis, feasible=best.feasible, limits=limits, design=design)
    times = [entry.time for entry in entries if entry.time is not None]
    return Account(
        synopsis,
        runs,
        "journal",
        list(_remarks(solves, damaged, bool(front))),
        best.values if best else [],
        {"First run": moment(min(times)), "Latest run": moment(max(times))} if times else {},
        outputs=_outputs(record_of(best)) if best else {},
        active=list(_reached(synopsis)),
        dual_message="A journal holds neither duals nor linear constraints. The results do.",
        front=[design_of(entry) for entry in front],
        solves=[summary_of(one) for one in solves],
    )


def _header(file: TextIO) -> Record:
    text = file.readline(_LONGEST_HEADER)
    file.seek(0)
    line = lines.trimmed(text.encode("latin-1"))
    header, begun = lines.decode(line), lines.OPENING.startswith(line[: len(lines.OPENING)])
    if header is None and begun and not text.endswith(_ENDINGS):
        return {"variables": []}  # A solve has only just made the file.
    if header is None or header.get("format") != lines.FORMAT:
        raise ValueError(
            f"The file {file.name!r} is not a journal, or its first line is damaged. Give the path "
            "that a solve had as its option `journal`, or the results of the solve."
        )
    if header["version"] > lines.VERSION:
        raise ValueError(f"The journal {file.name!r} is from a later release. Upgrade pyomo-fle.")
    return header


def _read(file: TextIO, header: Record) -> tuple[list[_Solve], int]:
    """The solves that have runs, the one that ran last at the end, and the damaged lines' count."""
    solves: dict[str, _Solve] = {}
    offset = damaged = 0
    for text in file:
        span, line = (offset, len(text)), lines.trimmed(text.encode("latin-1"))
        offset, record = offset + len(text), lines.decode(line)
        if record is None and not text.endswith(_ENDINGS):
            break  # It is still being written.
        if record is None:
            damaged += bool(line)
        elif "run" in record:
            solve = solves.pop(record["run"], None) or _Solve({"variables": header["variables"]})
            solves[record["run"]] = solve
            if "calls" not in record:
                solve.description |= record
            elif len(record["x"]) == len(solve.description["variables"]):
                solve.add(record, span)
            else:
                damaged += 1  # Its solve's own line is gone, and had other variables.
    for solve in solves.values():
        solve.entries.sort(key=lambda entry: entry.order)
    return [solve for solve in solves.values() if solve.entries], damaged


def _or(value: float | None, absent: float) -> float:
    return absent if value is None else value


def _variables(description: Record, first: Sequence[float]) -> tuple[Variable, ...]:
    unknown: list[Any] = [None] * len(first)
    start, discrete = description.get("start", first), set(description.get("discrete", ()))
    lower, upper = description.get("lower", unknown), description.get("upper", unknown)
    return tuple(
        Variable(name, start[i], _or(lower[i], -math.inf), _or(upper[i], math.inf), i in discrete)
        for i, name in enumerate(description["variables"])
    )


def _outputs(record: Record) -> dict[str, float]:
    """Of the calls that ran at this point. A journal knows outputs by their place alone."""
    calls = record["calls"]
    return {
        call["box"] + f" (call {number})" * (len(calls) > 1) + f" [{place}]": value
        for number, call in enumerate(calls, 1)
        for place, value in enumerate(call.get("outputs", ()))
    }


def _reached(synopsis: Synopsis) -> Iterator[Active]:
    def is_at(gap: float, limit: float) -> bool:
        return math.isfinite(limit) and gap <= _REACHED * (abs(limit) or 1.0)

    for name, lower, upper, body in synopsis.limits:
        if lower == upper:
            yield Active(name, "equal", None)
        elif is_at(body - lower, lower) or is_at(upper - body, upper):
            yield Active(name, "lower" if body - lower < upper - body else "upper", None)
    for variable in synopsis.variables:
        for side, bound in (("lower", variable.lower), ("upper", variable.upper)):
            if synopsis.design.get(variable.name) == bound and not variable.discrete:
                yield Active(f"{side} bound of {variable.name}", side, None)


def _remarks(solves: Sequence[_Solve], damaged: int, has_front: bool) -> Iterator[str]:
    if len(solves) > 1:
        total = counted(sum(len(solve.entries) for solve in solves), "run")
        yield f"It holds {total} of {len(solves)} solves. This page is about the latest solve."
    if has_front:
        yield "The design is the front's best point for the first objective."
    if solves and "objectives" not in solves[-1].description:
        yield (
            "This journal does not state the objective's sense, the bounds or the constraints. "
            "The page takes the lowest objective as the best, whether or not it is feasible."
        )
    if damaged:
        yield f"{counted(damaged, 'damaged line')} could not be read."
