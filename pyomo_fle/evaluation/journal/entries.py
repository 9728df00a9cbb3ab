"""An evaluation's line: writing it, reading it, and valuing it under today's model."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Arguments, Outputs, PointFailed, Vector
from pyomo_fle.evaluation.calls import Call, Loss, Result, sample_at
from pyomo_fle.evaluation.journal.lines import Record, from_json, to_json
from pyomo_fle.evaluation.keys import Key, Keys, describe, key_of, place_key, with_floats

_STEPS = {step.value: step for step in StepKind}
# Far more than the last digits in which processors differ.
_AGREEMENT = 1e-9


class Entry(NamedTuple):
    leg: int
    number: int
    step: StepKind
    x: Vector | None
    """In today's variables, or None if its run's own line is gone."""
    results: dict[Key, Result]
    lost: tuple[Key, Loss] | None
    values: list[float]
    """The objective and the nonlinear bodies, as far as they are on record."""

    @property
    def order(self) -> tuple[int, int]:
        """Its place in its run. Lines come in the order of finishing, which must not matter."""
        return self.leg, self.number


class Recalled(NamedTuple):
    """An entry under today's model."""

    entry: Entry
    sample: Sample
    failure: str | None
    results: dict[Key, Result]
    """Of all its calls, whichever line holds them."""
    replayed: bool = True


class _Unrecorded(Exception):
    pass


class Entries:
    def __init__(self, problem: Problem, timeout: float | None) -> None:
        self._problem = problem
        self._timeout = math.inf if timeout is None else timeout
        self._keys = Keys(problem.program)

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
            "objective": None if sample.failed else self._problem.sign * sample.objective,
        }
        if self._problem.nonlinear.names and not sample.failed:
            record["constraints"] = sample.constraints.tolist()
        record |= {"x": sample.x.tolist(), "calls": [self._encode_call(call) for call in calls]}
        if lost is not None:
            record["lost"] = {"point": lost[0].hex(), **lost[1]._asdict()}
        return record

    def decode(self, record: Record, variables: Sequence[str] | None) -> Entry | None:
        """None for a point that timed out, and is now allowed more time."""
        lost = record.get("lost")
        if lost is not None:
            if lost["timeout"] is not None and lost["timeout"] < self._timeout:
                return None
            lost = bytes.fromhex(lost["point"]), Loss(lost["reason"], lost["timeout"])
        results: dict[Key, Result] = {}
        for call in record["calls"]:
            key = key_of(call["box"], [from_json(item) for item in call["arguments"]])
            results[key] = call.get("failure") or tuple(map(float, call["outputs"]))
        return Entry(
            record.get("leg", 1),
            record["number"],
            _STEPS.get(record["step"], StepKind.PROBE),
            None if variables is None else self._in_todays_variables(variables, record["x"]),
            results,
            lost,
            []
            if record["objective"] is None
            else [record["objective"], *record.get("constraints", ())],
        )

    def recall(self, entry: Entry, *sources: Mapping[Key, Result]) -> Recalled | None:
        """None if today's model makes a call there that no source holds."""
        if entry.x is None:
            return None
        if entry.lost is not None:
            return Recalled(entry, Sample(entry.x, math.nan), entry.lost[1].reason, {})
        # With no black box, the point itself is what the cache remembers.
        used: dict[Key, Result] = {} if self._problem.program.sites else {place_key(entry.x): ()}

        def look_up(site: int, arguments: Arguments) -> Outputs:
            key = self._keys.of(site, arguments)
            result = next((source[key] for source in sources if key in source), None)
            if result is None:
                raise _Unrecorded
            used[key] = result
            if isinstance(result, str):
                raise PointFailed(result)
            return result

        try:
            return Recalled(entry, *sample_at(self._problem, entry.x, look_up), used)
        except _Unrecorded:
            return None

    def agrees(self, point: Recalled) -> bool:
        """Whether today's algebra gives the values that were recorded."""
        sample = point.sample
        values = [self._problem.sign * sample.objective, *sample.constraints.tolist()]
        return sample.failed or all(
            math.isclose(then, now, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT)
            for then, now in zip(point.entry.values, values, strict=False)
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
