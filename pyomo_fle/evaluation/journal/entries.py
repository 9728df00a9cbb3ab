"""An evaluation's line: writing it, reading it, and valuing it under today's model."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.evaluation.calls import Call, Loss, Result
from pyomo_fle.evaluation.journal.lines import Record, from_json, to_json
from pyomo_fle.evaluation.keys import Key, Keys, describe, key_of, with_floats
from pyomo_fle.evaluation.recall import Recalled, recall

_STEPS = {step.value: step for step in StepKind}
# Far more than the last digits in which processors differ.
_AGREEMENT = 1e-9


class Entry(NamedTuple):
    leg: int
    number: int
    step: StepKind
    x: Vector
    """In today's variables."""
    results: dict[Key, Result]
    lost: tuple[Key, Loss] | None
    values: list[float]
    """The objective and the nonlinear bodies, as far as they are on record."""


def results_in(record: Record) -> dict[Key, Result]:
    return {
        key_of(call["box"], [from_json(item) for item in call["arguments"]]): call.get("failure")
        or tuple(map(float, call["outputs"]))
        for call in record["calls"]
    }


def loss_in(record: Record) -> tuple[Key, Loss] | None:
    lost = record.get("lost")
    if lost is None:
        return None
    return bytes.fromhex(lost["point"]), Loss(lost["reason"], lost["timeout"])


class Entries:
    def __init__(self, ranking: Ranking, timeout: float | None) -> None:
        self._problem, self._ranking, self._timeout = ranking.problem, ranking, timeout
        self._keys = Keys(ranking.problem.program)

    def encode(
        self,
        number: int,
        step: StepKind,
        sample: Sample,
        calls: Sequence[Call],
        lost: tuple[Key, Loss] | None,
    ) -> Record:
        record: Record = {
            "number": number,
            "step": step.value,
            "time": round(time.time(), 3),
            "objective": None if sample.failed else self._problem.sign * sample.objective,
        }
        if not sample.failed:
            if self._problem.nonlinear.names:
                record["constraints"] = sample.constraints.tolist()
            if not self._ranking.is_feasible(sample):
                record["feasible"] = False
        record |= {"x": sample.x.tolist(), "calls": [self._encode_call(call) for call in calls]}
        if lost is not None:
            record["lost"] = {"point": lost[0].hex(), **lost[1]._asdict()}
        return record

    def decode(self, record: Record, variables: Sequence[str]) -> Entry | None:
        """None for a point that timed out, and is now allowed more time."""
        lost = loss_in(record)
        if lost is not None and not lost[1].stands(self._timeout):
            return None
        return Entry(
            record.get("leg", 1),
            record["number"],
            _STEPS.get(record["step"], StepKind.PROBE),
            self._in_todays_variables(variables, record["x"]),
            results_in(record),
            lost,
            []
            if record["objective"] is None
            else [record["objective"], *record.get("constraints", ())],
        )

    def recall(self, entry: Entry, elsewhere: Callable[[Key], Result | None]) -> Recalled | None:
        """None if today's model makes a call that is neither on that line nor `elsewhere`."""
        if entry.lost is not None:
            return Recalled(Sample(entry.x, math.nan), entry.lost[1].reason, {})
        own = entry.results
        return recall(self._problem, self._keys, entry.x, lambda _, k: own.get(k) or elsewhere(k))

    def agrees(self, entry: Entry, sample: Sample) -> bool:
        """Whether today's algebra gives the values that were recorded."""
        values = [self._problem.sign * sample.objective, *sample.constraints.tolist()]
        return sample.failed or all(
            math.isclose(then, now, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT)
            for then, now in zip(entry.values, values, strict=False)
        )

    def _encode_call(self, call: Call) -> Record:
        site = self._problem.program.sites[call.site]
        return {
            "box": self._problem.program.boxes[site.box].name,
            "arguments": [to_json(describe(item)) for item in with_floats(site, call.arguments)],
            "failure" if isinstance(call.result, str) else "outputs": call.result,
        }

    def _in_todays_variables(self, names: Sequence[str], values: list[float]) -> Vector:
        problem = self._problem
        if tuple(names) == problem.names:
            return np.array(values, float)
        old = dict(zip(names, values, strict=True))
        return np.array(list(map(old.get, problem.names, problem.start.tolist())), float)
