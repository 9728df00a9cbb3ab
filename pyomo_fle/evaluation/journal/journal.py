"""One run's use of a journal: what it inherits, and what it adds."""

import logging
from collections.abc import Sequence

import numpy as np

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Arguments, Outputs, PointFailed, Vector
from pyomo_fle.evaluation.calls import Call, Loss, meets_linear, sample_at
from pyomo_fle.evaluation.incumbent import Incumbent
from pyomo_fle.evaluation.journal import lines
from pyomo_fle.evaluation.journal.archive import Archive
from pyomo_fle.evaluation.journal.file import LineFile
from pyomo_fle.evaluation.journal.identity import header_of, signature_of
from pyomo_fle.evaluation.journal.lines import Record
from pyomo_fle.evaluation.journal.reader import read_records
from pyomo_fle.evaluation.keys import Key, Keys, describe

logger = logging.getLogger("pyomo_fle")


class Journal:
    def __init__(self, path: str, problem: Problem, options: RunOptions, width: int) -> None:
        self.archive = Archive(options.evaluation_timeout)
        self.better_start: Vector | None = None
        """The best point of other runs. It is chosen once, so that this run can be resumed."""
        self.own_best: tuple[int, Sample] | None = None
        """This run's best before it was cut off, and that evaluation's number."""
        self._problem = problem
        self._tolerance = options.feasibility_tolerance
        self._keys = Keys(problem.program)
        self._unwritten: list[bytes] = []
        self._warned = False
        header = header_of(problem)
        self._run = signature_of(problem, options, width)
        self._file = LineFile(path)
        try:
            self._load(header)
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
        record: Record = {
            "run": self._run,
            "number": number,
            "step": step.value,
            "objective": None if sample.failed else self._problem.sign * sample.objective,
            "x": sample.x.tolist(),
            "calls": [self._call_record(call) for call in calls],
        }
        if loss is not None:
            record["lost"] = {"point": loss[0].hex(), **loss[1]._asdict()}
        self._unwritten.append(lines.encode(record))
        self._write()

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

    def _call_record(self, call: Call) -> Record:
        program = self._problem.program
        return {
            "box": program.boxes[program.sites[call.site].box].name,
            "arguments": [lines.to_json(describe(argument)) for argument in call.arguments],
            "failure" if isinstance(call.result, str) else "outputs": call.result,
        }

    def _load(self, header: Record) -> None:
        variables: dict[str, list[str]] = {}
        best, own_best = Incumbent(self._tolerance), Incumbent(self._tolerance)
        for record in read_records(self._file, header):
            own = record.get("run") == self._run
            if "calls" in record:
                self.archive.add(record, own)
                sample = self._rescored(variables.get(record["run"]), record["x"])
                if sample is not None:
                    (own_best if own else best).offer(sample)
                    if own_best.sample is sample:
                        self.own_best = record["number"], sample
            elif "run" in record:
                variables[record["run"]] = record["variables"]
                if own and record["better_start"] is not None:
                    self.better_start = np.array(record["better_start"], float)
        if self._run not in variables:
            self._begin(best.sample)

    def _begin(self, old_best: Sample | None) -> None:
        self.better_start = None if old_best is None else old_best.x
        record = {
            "run": self._run,
            "variables": self._problem.names,
            "better_start": None if old_best is None else old_best.x.tolist(),
        }
        self._file.append(lines.encode(record))

    def _rescored(self, names: list[str] | None, values: list[float]) -> Sample | None:
        """An old point under today's model, if it is allowed and all of its calls are known."""
        if names is None:
            return None
        problem, old = self._problem, dict(zip(names, values, strict=True))
        x = np.array(list(map(old.get, problem.names, problem.start.tolist())), float)
        if np.any(problem.clip(x) != x) or not meets_linear(problem, x, self._tolerance):
            return None
        return sample_at(problem, x, self._look_up)[0]

    def _look_up(self, site: int, arguments: Arguments) -> Outputs:
        result = self.archive.calls.get(self._keys.of(site, arguments), "unknown")
        if isinstance(result, str):
            raise PointFailed(result)
        return result
