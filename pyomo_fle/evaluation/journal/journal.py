"""One run's use of a journal: what it inherits, and what it adds."""

import itertools
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.evaluation.calls import Call, Loss
from pyomo_fle.evaluation.incumbent import Incumbent
from pyomo_fle.evaluation.journal import lines
from pyomo_fle.evaluation.journal.archive import Archive
from pyomo_fle.evaluation.journal.entries import Entries, Entry, Recalled
from pyomo_fle.evaluation.journal.file import LineFile
from pyomo_fle.evaluation.journal.identity import header_of, signature_of
from pyomo_fle.evaluation.journal.known import KnownPoints
from pyomo_fle.evaluation.journal.lines import Record
from pyomo_fle.evaluation.journal.reader import Span, read_records
from pyomo_fle.evaluation.journal.trail import Trail
from pyomo_fle.evaluation.keys import Key

logger = logging.getLogger("pyomo_fle")


class Journal:
    archive: Archive
    trail: Trail
    known: KnownPoints
    """The points from before this run's first line, and those of its earlier legs."""
    better_start: Vector | None
    """The best point of other runs. It is chosen once, so that this run can be resumed."""
    own_best: Recalled | None
    """This run's best on record, unless it has been inherited."""

    def __init__(self, path: str, problem: Problem, options: RunOptions, width: int) -> None:
        self._problem = problem
        self._tolerance = options.feasibility_tolerance
        self._budget = options.budget(problem.size)
        self._entries = Entries(problem, options.evaluation_timeout)
        self._unwritten: list[bytes] = []
        self._warned = False
        header = header_of(problem)
        signature = self._run = signature_of(problem, options, width)
        self._file = LineFile(path)
        try:
            namesakes = itertools.count(2)
            while not self._load(header):
                self._run = f"{signature}-{next(namesakes)}"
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

    def earlier_legs(self) -> Iterator[Recalled]:
        """This run's evaluations before its present leg. Each joins `known` as it passes."""
        for place in self.trail.earlier_places():
            fresh = isinstance(place, bytes)
            line = place if isinstance(place, bytes) else self._file.read(*place)
            record = lines.decode(lines.trimmed(line))
            entry = record and self._entries.decode(record, self._problem.names)
            point = entry and self._entries.recall(entry, entry.results, self.archive.calls)
            if point:
                self.known.add(point.sample, (self._runs_before, *point.entry.order))
                yield point._replace(replayed=not fresh)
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

    def _load(self, header: Record) -> bool:
        """Read the file, or give False on finding that this run's name is another's."""
        self.archive, self.trail = Archive(), Trail()
        self.known = KnownPoints(self._problem, self._tolerance)
        self.better_start = self.own_best = None
        variables: dict[str, Sequence[str]] = {}
        ranks: dict[str, int] = {}
        own_best, begun = Incumbent(Ranking(self._problem, self._tolerance)), False
        for record, span in read_records(self._file, header):
            run = record.get("run", "")
            own = run == self._run
            begun = begun or own
            if "calls" not in record:
                variables[run] = record.get("variables", ())
                if own and record["better_start"] is not None:
                    self.better_start = np.array(record["better_start"], float)
                if own and "budget" in record:
                    self.trail.add_budget(record.get("leg", 1), record["after"], record["budget"])
                continue
            entry = self._entries.decode(record, self._problem.names if own else variables.get(run))
            if entry is None:
                continue
            if own:
                if not self._add_own(entry, span, own_best):
                    return False
                continue
            self.archive.add(entry, own=False)
            if not begun and (point := self._entries.recall(entry, self.archive.calls)):
                self.known.add(point.sample, (ranks.setdefault(run, len(ranks)), *entry.order))
        self._runs_before = len(ranks)
        if self._run not in variables:
            self._begin(self.known.best)
        return True

    def _add_own(self, entry: Entry, span: Span, best: Incumbent) -> bool:
        assert entry.x is not None
        if entry.leg > self.trail.leg:
            self.trail.begin(entry.leg)
            self.archive.forget_own()
        self.archive.add(entry, own=entry.leg == self.trail.leg)
        self.trail.add(entry.leg, entry.number, entry.x, span)
        point = self._entries.recall(entry, entry.results, self.archive.calls)
        if point is None:
            return True
        best.offer(point.sample)
        if best.sample is point.sample:
            self.own_best = point
        # A signature tries the algebra at two points, and can miss a Param that acts elsewhere.
        return self._entries.agrees(point)

    def _begin(self, old_best: Sample | None) -> None:
        self.better_start = None if old_best is None else old_best.x
        self._file.append(self._announce(0))

    def _announce(self, evaluations: int) -> bytes:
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
        return lines.encode(record)
