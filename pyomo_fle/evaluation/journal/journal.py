"""One run's use of a journal: what it inherits, and what it adds."""

import itertools
import logging
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.guard import Guard
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.core.runs import Runs
from pyomo_fle.evaluation.calls import Call, Loss
from pyomo_fle.evaluation.journal import lines
from pyomo_fle.evaluation.journal.archive import Archive
from pyomo_fle.evaluation.journal.entries import Entries, Entry
from pyomo_fle.evaluation.journal.file import LineFile
from pyomo_fle.evaluation.journal.identity import description_of, header_of, signature_of
from pyomo_fle.evaluation.journal.index import Index, RunLines
from pyomo_fle.evaluation.journal.lines import Record
from pyomo_fle.evaluation.journal.reader import read_index
from pyomo_fle.evaluation.journal.trail import Place, Trail
from pyomo_fle.evaluation.keys import Key
from pyomo_fle.evaluation.recall import Recalled
from pyomo_fle.evaluation.table import Table

logger = logging.getLogger("pyomo_fle")


class OwnPoint(NamedTuple):
    """An evaluation of this run that is on record, under today's model."""

    entry: Entry
    point: Recalled
    replayed: bool = True


class Journal:
    archive: Archive
    trail: Trail
    earlier: list[Sample]
    """The points from before this run's first line."""
    better_start: Vector | None
    """The best of those. It is chosen once, so that this run can be resumed."""
    own_best: OwnPoint | None
    """This run's best on record, unless it has been inherited."""

    def __init__(
        self, path: str, problem: Problem, options: RunOptions, width: int, runs: Runs
    ) -> None:
        self._problem = problem
        self._ranking = Ranking(problem, options.feasibility_tolerance)
        self._guard = Guard(problem, options.feasibility_tolerance)
        self._budget = options.budget(problem.size, len(problem.objectives))
        self._timeout = options.evaluation_timeout
        self._entries = Entries(self._ranking, self._timeout)
        self._unwritten: list[bytes] = []
        self._warned = False
        header = header_of(problem)
        signature = self._run = signature_of(problem, options, width, runs)
        self._file = LineFile(path)
        try:
            index, namesakes = read_index(self._file, header), itertools.count(2)
            while not self._resume(index, run := index.runs.get(self._run, RunLines(index.size))):
                self._run = f"{signature}-{next(namesakes)}"
            self.earlier = Table(self._ranking, self._samples_before(index, run.begins)).samples
            if self._budget and not run.notices:
                self._begin()
        except BaseException as error:
            self._file.close()
            if isinstance(error, OSError):
                raise self._file.unwritable(error) from None
            raise

    def record(
        self,
        number: int,
        step: StepKind,
        sample: Sample,
        calls: Sequence[Call],
        loss: tuple[Key, Loss] | None,
    ) -> None:
        leg = self.trail.leg
        record: Record = {"run": self._run, **({"leg": leg} if leg > 1 else {})}
        record |= self._entries.encode(number, step, sample, calls, loss)
        line = lines.encode(record)
        if number < self.archive.last_number:
            # It fills a gap in a path that may yet be left.
            self.trail.add(leg, number, sample.x, line)
        self._unwritten.append(line)
        self._write()

    def budget_after(self, evaluations: int) -> int:
        """A driver that plans with its budget retraces its path only if it hears the old one."""
        recorded = self.trail.budget_after(evaluations)
        if evaluations < self.archive.last_number:
            return recorded or self._budget
        if recorded != self._budget:
            self._unwritten.append(self._announce(evaluations))
            self._write()
        return self._budget

    def begin_leg(self) -> None:
        self.trail.begin(self.trail.leg + 1)
        self.archive.forget_own()

    def own_points(self, before_leg: float = math.inf) -> Iterator[OwnPoint]:
        for place in self.trail.places(before_leg):
            entry = self._entry_at(place, self._problem.names)
            if entry and (point := self._entries.recall(entry, self.archive.call)):
                yield OwnPoint(entry, point, replayed=not isinstance(place, bytes))

    def earlier_legs(self) -> Iterator[OwnPoint]:
        """This run's evaluations before its present leg."""
        yield from self.own_points(before_leg=self.trail.leg)
        if self.own_best is not None and self.own_best.entry.leg < self.trail.leg:
            self.own_best = None

    def close(self) -> None:
        self._write()
        self._file.close()
        if self._unwritten:
            count = len(self._unwritten)
            logger.warning("The journal %r lacks the last %d evaluations.", self._file.path, count)

    def _write(self) -> None:
        try:
            while self._unwritten:
                self._file.append(self._unwritten[0])
                del self._unwritten[0]
        except OSError as error:
            if not self._warned:
                logger.warning(
                    "The journal %r cannot be written: %s. The search goes on, and the journal "
                    "catches up if it can be written again before the end.",
                    self._file.path,
                    error.strerror,
                )
            self._warned = True

    def _entry_at(self, place: Place, variables: Sequence[str]) -> Entry | None:
        line = place if isinstance(place, bytes) else self._file.read(*place)
        record = lines.decode(lines.trimmed(line))
        return None if record is None else self._entries.decode(record, variables)

    def _resume(self, index: Index, run: RunLines) -> bool:
        """Take up the run's own lines, or give False on finding that its name is another's."""
        self.archive, self.trail = Archive(index, run.begins, self._timeout), Trail()
        self.better_start = self.own_best = None
        for notice in run.notices:
            if notice["better_start"] is not None:
                self.better_start = np.array(notice["better_start"], float)
            if "budget" in notice:
                self.trail.add_budget(notice.get("leg", 1), notice["after"], notice["budget"])
        return all(self._add_own(line.span) for line in run.lines)

    def _add_own(self, place: Place) -> bool:
        entry = self._entry_at(place, self._problem.names)
        if entry is None:
            return True
        if entry.leg > self.trail.leg:
            self.trail.begin(entry.leg)
            self.archive.forget_own()
        if entry.leg == self.trail.leg:
            self.archive.add_own(entry)
        self.trail.add(entry.leg, entry.number, entry.x, place)
        point = self._entries.recall(entry, self.archive.call)
        if point is None:
            return True
        if not self.own_best or self._ranking.is_better(point.sample, self.own_best.point.sample):
            self.own_best = OwnPoint(entry, point)
        # A signature tries the algebra at two points, and can miss a Param that acts elsewhere.
        return self._entries.agrees(entry, point.sample)

    def _samples_before(self, index: Index, offset: int) -> Iterator[Sample]:
        for run, chosen in index.lines_before(offset):
            # Without the run's own line, the order of its variables is not known.
            if (variables := run.variables) is None:
                continue
            for line in chosen:
                entry = self._entry_at(line.span, variables)
                if entry and (point := self._entries.recall(entry, self.archive.earlier_call)):
                    yield point.sample

    def _begin(self) -> None:
        ranked = sorted(self.earlier, key=self._ranking.key)
        usable = (each.x for each in ranked if not each.failed and self._guard.allows(each.x))
        self.better_start = next(usable, None)
        self._file.append(self._announce(0, description_of(self._problem)))

    def _announce(self, evaluations: int, description: Record | None = None) -> bytes:
        """The run's own line, which puts today's budget on record from this point on."""
        leg, start = self.trail.leg, self.better_start
        self.trail.add_budget(leg, evaluations, self._budget)
        record: Record = {"run": self._run, **({"leg": leg} if leg > 1 else {})}
        record |= {
            "variables": self._problem.names,
            "better_start": None if start is None else start.tolist(),
            "budget": self._budget,
            "after": evaluations,
        }
        return lines.encode(record | (description or {}))
