"""Calling a black box, and what a call leaves behind."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pyomo_fle.core.deadline import Overdue
from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import (
    Arguments,
    BlackBox,
    Caller,
    NoFunction,
    Outputs,
    PointFailed,
    Program,
    Vector,
)

Result = Outputs | str
"""A call's finite outputs, or why it failed."""

_LONGEST_REASON = 1000
_NONE = np.empty(0)


class Call(NamedTuple):
    site: int
    arguments: Arguments
    result: Result


class Loss(NamedTuple):
    """A point that hung or killed its process. Which of its calls did so is not known."""

    reason: str
    timeout: float | None = None

    def stands(self, timeout: float | None) -> bool:
        """Whether it would be lost again: a point that timed out may do with more time."""
        return self.timeout is None or (timeout is not None and timeout <= self.timeout)


def run_box(
    box: BlackBox, arguments: Arguments, errstate: Mapping[str, Any], strict: bool
) -> Result:
    """An exception is a failure, unless `strict`: at the start point it is probably a bug."""
    try:
        with np.errstate(**errstate):
            outputs = box.function(arguments)
    except Exception as error:
        if isinstance(error, NoFunction | Overdue):
            raise
        if strict and not isinstance(error, PointFailed):
            raise
        return reason_for(box, error)
    if all(map(math.isfinite, outputs)):
        return outputs
    return _reason_for_values(box, outputs)


def _reason_for_values(box: BlackBox, outputs: Outputs) -> str:
    wrong = [position for position, item in enumerate(outputs) if not math.isfinite(item)]
    reason = f"{box.name} returned {outputs[wrong[0]]}"
    if box.output_names:
        reason += f" as output {box.output_names[wrong[0]]!r}"
    elif len(outputs) > 1:
        reason += f" as output {wrong[0]}"
    return reason + (f", and no finite value for {len(wrong) - 1} more" if wrong[1:] else "")


def reason_for(box: BlackBox, error: BaseException) -> str:
    reason = f"{box.name} raised {type(error).__name__}: {error}"[:_LONGEST_REASON]
    # An undecodable file name leaves surrogates, which no log or file would take.
    return reason.encode(errors="backslashreplace").decode()


def sample_at(problem: Problem, x: Vector, call: Caller) -> tuple[Sample, str | None]:
    """The model at `x`, and the reason if it has no value there."""
    try:
        objective, constraints, outputs = problem.program.run(x, call)
    except PointFailed as error:
        return Sample(x, math.nan, _NONE, _NONE), str(error)
    bodies = np.array(constraints, float) if len(constraints) else _NONE
    violation, failure = 0.0, None
    if problem.linear.names or problem.nonlinear.names:
        violation = float(problem.violations(x, bodies).max(initial=0.0))
    if not (math.isfinite(objective) and math.isfinite(violation)):
        objective, failure = math.nan, "the model has no finite value"
    return Sample(x, objective, bodies, np.array(outputs, float), violation), failure


def dry_run(program: Program, x: Vector) -> tuple[list[Call], list[float]]:
    """The calls and values at `x` if every output were 1. They reveal the model's constants."""
    calls: list[Call] = []
    values: list[float] = []

    def pretend(site: int, arguments: Arguments) -> Outputs:
        outputs = (1.0,) * len(program.sites[site].outputs)
        calls.append(Call(site, arguments, outputs))
        return outputs

    with suppress(PointFailed):
        objective, constraints, _ = program.run(x, pretend)
        values = [objective, *constraints]
    return calls, values
