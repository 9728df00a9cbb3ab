"""What a journal holds, and where: all but its points, which stay in the file.

It depends on the file alone, so the solves of a sweep share one, and each reads only new lines.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_fle.evaluation.calls import Loss, Result
from pyomo_fle.evaluation.journal.entries import loss_in, results_in
from pyomo_fle.evaluation.journal.lines import Record
from pyomo_fle.evaluation.keys import Key

# Valuing a point costs time in every later solve. So a solve values whole runs, the latest first,
# only until it has this many points. Of the runs before those it takes each one's best.
_ENOUGH_POINTS = 1000


class Span(NamedTuple):
    offset: int
    length: int


class Line(NamedTuple):
    """An evaluation's line. Lines sort by their place in the run, and not by their finishing."""

    leg: int
    number: int
    span: Span


@dataclass(eq=False)
class RunLines:
    begins: int
    """The offset of its first line."""
    notices: list[Record] = field(default_factory=list)
    """The lines that describe the run itself."""
    lines: list[Line] = field(default_factory=list)
    records: list[tuple[tuple[bool, float], Line]] = field(default_factory=list)
    """Each evaluation that was its best so far. Empty if the lines do not say what is better."""

    @property
    def variables(self) -> list[str] | None:
        return self.notices[0].get("variables") if self.notices else None

    def add(self, record: Record, span: Span) -> None:
        line = Line(record.get("leg", 1), record["number"], span)
        self.lines.append(line)
        objectives = self.notices[0].get("objectives", []) if self.notices else []
        if len(objectives) == 1 and record["objective"] is not None:
            sign = -1 if objectives[0]["sense"] == "maximize" else 1
            rank = not record.get("feasible", True), sign * record["objective"]
            if not self.records or rank < self.records[-1][0]:
                self.records.append((rank, line))


@dataclass(eq=False)
class Index:
    size: int = 0
    """How many bytes of the file it covers."""
    checksum: int = 0
    """Of those bytes."""
    line_count: int = 0
    header: bytes | None = None
    damaged: list[int] = field(default_factory=list)
    runs: dict[str, RunLines] = field(default_factory=dict)
    calls: dict[Key, tuple[int, Result]] = field(default_factory=dict)
    """The offset and the result. The first stands, so that later lines cannot change a replay."""
    losses: list[tuple[int, Key, Loss]] = field(default_factory=list)
    repeats: dict[Key, int] = field(default_factory=dict)
    """The offset at which a call first gave the same outputs again."""
    noisy_from: float = math.inf
    """The offset at which any call first gave another result than before."""

    def add(self, record: Record, span: Span) -> None:
        name = record.get("run", "")
        run = self.runs.get(name) or self.runs.setdefault(name, RunLines(span.offset))
        if "calls" not in record:
            run.notices.append(record)
            return
        run.add(record, span)
        if (lost := loss_in(record)) is not None:
            self.losses.append((span.offset, *lost))
        for key, result in results_in(record).items():
            if key not in self.calls:
                self.calls[key] = span.offset, result
            elif result != self.calls[key][1]:
                self.noisy_from = min(self.noisy_from, span.offset)
            elif not isinstance(result, str):
                self.repeats.setdefault(key, span.offset)

    def lines_before(self, offset: int) -> list[tuple[RunLines, list[Line]]]:
        """The evaluations that a run which begins there learns from, by run and in order."""
        chosen, count = [], 0
        for run in reversed(self.runs.values()):
            if count < _ENOUGH_POINTS or not run.records:
                lines = sorted(line for line in run.lines if line.span.offset < offset)
            else:
                lines = [line for _, line in run.records if line.span.offset < offset][-1:]
            chosen.append((run, lines))
            count += len(lines)
        return chosen[::-1]
