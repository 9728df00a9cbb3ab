"""The ways in which a search ends, and what each tells the user."""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Slopes, Status, Stop, nothing_to_search
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.core.wording import abridged

_MOST_NAMED = 5


class Findings(NamedTuple):
    """What the final check did and saw."""

    poll_lengths: list[float]
    """In units."""
    scanned: int
    """How many more polls the scan made."""
    least_gain: float
    noise: float | None
    violation: float | None
    against: list[str]
    """The variables that lead into a failing region."""
    idle: list[str]
    """The variables that have no effect."""
    noisy_limits: dict[str, float]
    """The deviation of each binding constraint that was judged on estimates."""


def converged(findings: Findings, slopes: Slopes) -> Stop:
    lengths = findings.poll_lengths
    checked = (
        f"none of {len(lengths)} polls around the point, at {min(lengths):.0e} to "
        f"{max(lengths):.1g} times the variables' scales, gains more than {findings.least_gain:.1g}"
        if lengths
        else "the constraints leave the point no way to go that gains"
    )
    sentences = [f"Converged: {checked}."]
    if findings.scanned:
        sentences.append(
            f"Nor do {findings.scanned} polls of single variables, sized by the values."
        )
    if findings.noise:
        sentences.append(
            "Further progress is lost in the noise, whose standard deviation is about "
            f"{findings.noise:.2g}."
        )
    if findings.violation is not None:
        sentences.append(f"The largest violation is {findings.violation:.2g}.")
    if findings.noisy_limits:
        name, level = max(findings.noisy_limits.items(), key=lambda entry: entry[1])
        sentences.append(
            f"The constraint {name!r} has a noise of about {level:.2g}, so no evaluation can show "
            "that it holds to the feasibility_tolerance. Feasibility was judged on estimates."
        )
    if findings.idle:
        sentences.append(
            f"Moving {abridged([*map(repr, findings.idle)], _MOST_NAMED)} has no effect here, so "
            "the point may lie on a plateau. If that is unexpected, try another start."
        )
    if findings.against:
        sentences.append(
            "The point lies against a region in which a black box fails, in the direction of "
            f"{', '.join(map(repr, findings.against))}. Better values may lie beyond."
        )
    return Stop(Status.CONVERGED, " ".join(sentences), slopes)


def unbounded(name: str) -> Stop:
    return Stop(
        Status.UNBOUNDED,
        f"The objective keeps improving as {name!r} runs away. "
        "Bound that variable, or check the objective's sense.",
    )


def no_value() -> Stop:
    return Stop(
        Status.ERROR,
        "No point could be evaluated, at the start or around it. "
        "Start the variables where the model has a value.",
    )


def locally_infeasible(problem: Problem, sample: Sample) -> Stop:
    violations = problem.violations(sample.x, sample.constraints)
    worst = int(np.nanargmax(violations))
    return Stop(
        Status.LOCALLY_INFEASIBLE,
        f"No feasible point was found: {problem.constraint_names[worst]!r} is the worst "
        f"constraint, violated by {violations[worst]:.3g}, and no nearby step reduces the "
        "violations. This is a local failure, not a proof: try another start, relax that "
        "constraint, or raise feasibility_tolerance if the violation is acceptable.",
    )


def nothing_free(problem: Problem, sample: Sample, ranking: Ranking) -> Stop:
    ranking.relax()
    if ranking.is_feasible(sample):
        return nothing_to_search()
    worst = problem.constraint_names[problem.violations(sample.x, sample.constraints).argmax()]
    return Stop(
        Status.PROVEN_INFEASIBLE,
        f"Proven infeasible: no variable is free, and {worst!r} is violated by "
        f"{sample.violation:.3g}. Free a variable, or relax that constraint.",
    )


def feasible_but_stuck() -> Stop:
    return Stop(
        Status.ERROR,
        "A feasible point is loaded, but the search kept leaving the constraints and could not "
        "confirm that it is optimal. Solve again from here, with tighter bounds on the variables.",
    )


def outage() -> Stop:
    return Stop(
        Status.ERROR,
        "A black box has stopped working: it now fails even at the best point, which is loaded. "
        "Check what it depends on, such as a licence or a disk, and solve again.",
    )


def breakdown(error: Exception) -> Stop:
    return Stop(
        Status.ERROR,
        f"The best point is loaded, but no step from it could be computed ({error!r}). "
        "Check the model for huge values there, and bound the variables that have run far.",
    )


def surrounded() -> Stop:
    return Stop(
        Status.ERROR,
        "Every point next to the best one failed, so the search cannot move. "
        "Start where the black box works reliably.",
    )


def assumed_ranges(problem: Problem, lower: Vector, upper: Vector) -> list[str]:
    """A remark on the ranges that a global search took where the user gave no bounds, if any."""
    chosen = np.flatnonzero(np.isinf(problem.lower) | np.isinf(problem.upper))
    ranges = [
        f"{problem.names[index]!r} from {lower[index]:.4g} to {upper[index]:.4g}"
        for index in chosen[:_MOST_NAMED]
    ]
    if len(chosen) > _MOST_NAMED:
        ranges.append(f"and {len(chosen) - _MOST_NAMED} more likewise")
    remark = f"For want of bounds it searched {', '.join(ranges)}. Give bounds to change that."
    return [remark] if ranges else []
