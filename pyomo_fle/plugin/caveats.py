"""What a user must know before trusting a run, whatever its driver believes."""

import logging
from dataclasses import replace

import numpy as np

from pyomo_fle.core.outcome import Outcome, Status
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.wording import gist

logger = logging.getLogger("pyomo_fle")

_NOTABLE_FAILURE_SHARE, _NOTABLE_SLIP = 0.1, 1e-3
# No convergence test ends on this many failures in a row, per variable, unless nothing works.
_OUTAGE_PER_VARIABLE = 10


def with_caveats(outcome: Outcome, problem: Problem) -> Outcome:
    if outcome.exception is not None:
        return outcome
    if outcome.best is not None and not outcome.feasible:
        outcome = _admit_violation(outcome, problem)
    elif slip := _tolerated_slip(outcome, problem):
        logger.warning("%s", slip)
        outcome = replace(outcome, message=f"{outcome.message} {slip}")
    if outcome.failures > _NOTABLE_FAILURE_SHARE * outcome.evaluations:
        outcome = _admit_failures(outcome, problem)
    if outcome.status is Status.CONVERGED and (doubt := _doubt(outcome, problem)):
        logger.warning("%s", doubt)
        outcome = replace(outcome, message=f"{outcome.message} {doubt}")
    return outcome


def _admit_violation(outcome: Outcome, problem: Problem) -> Outcome:
    """A point that breaks a constraint is never `optimal`."""
    best = outcome.best
    assert best is not None
    worst = problem.constraint_names[int(problem.violations(best.x, best.constraints).argmax())]
    if outcome.status is not Status.CONVERGED and repr(worst) in outcome.message:
        return outcome
    status = Status.LOCALLY_INFEASIBLE if outcome.status is Status.CONVERGED else outcome.status
    message = (
        f"{outcome.message} No feasible point was found: the least violated one misses "
        f"{worst!r} by {best.violation:.3g}."
    )
    return replace(outcome, status=status, message=message)


def _tolerated_slip(outcome: Outcome, problem: Problem) -> str | None:
    """The tolerance is absolute, so it can swallow a limit that is stated in farads or metres."""
    rows = problem.nonlinear
    if outcome.best is None or not len(rows):
        return None
    bodies = outcome.best.constraints
    limits = np.clip(bodies, rows.lower, rows.upper)
    shares = np.abs(bodies - limits) / np.where(limits == 0, np.inf, np.abs(limits))
    worst = int(shares.argmax())
    if not shares[worst] > _NOTABLE_SLIP:
        return None
    return (
        f"The constraint {rows.names[worst]!r} misses its limit of {limits[worst]:.3g} by "
        f"{100 * shares[worst]:.1f} %, which the feasibility_tolerance allows. Lower that, or "
        "divide the constraint by its typical size."
    )


def _admit_failures(outcome: Outcome, problem: Problem) -> Outcome:
    """Steps that fail because the simulator is down say nothing about convergence."""
    failures = outcome.history._failures()
    last = next(gist(reason) for reason in reversed(failures) if reason is not None)
    count = (
        f"{outcome.failures} of {outcome.evaluations} evaluations failed, the last with {last!r}."
    )
    window = _OUTAGE_PER_VARIABLE * (problem.size + 2)
    outage = len(failures) > window and None not in failures[-window:]
    if outage and outcome.best is not None and outcome.status in (Status.CONVERGED, Status.ERROR):
        message = f"The black box stopped giving values. {count} Mend the cause and solve again."
        return replace(outcome, status=Status.ERROR, message=message)
    return replace(outcome, message=f"{outcome.message} {count}")


def _doubt(outcome: Outcome, problem: Problem) -> str | None:
    sites = problem.program.sites
    if sites and not any(site.varying for site in sites):
        return (
            "No argument of any black box varies. If one should, unfix its Var, and pass an "
            "indexed Var as *m.x.values(), since *m.x gives its indices."
        )
    if (
        sites
        and not problem.constraint_names
        and outcome.history._is_flat()
        and len(outcome.front) < 2
    ):
        return (
            "The objective had the same value at every point. Check that the black box uses its "
            "arguments rather than the model's Vars, and that it returns enough digits."
        )
    return None
