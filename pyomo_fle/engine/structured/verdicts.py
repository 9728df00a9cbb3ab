"""The ways in which a structured search ends, and what each tells the user."""

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Status, Stop, nothing_to_search
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector


def converged(problem: Problem, sample: Sample) -> Stop:
    feasible = f", and the largest violation is {sample.violation:.2g}" * bool(
        problem.constraint_names
    )
    return Stop(Status.CONVERGED, f"Converged: neither the local model nor a poll gains{feasible}.")


def converged_in_noise(
    problem: Problem, objective_noise: float, noise: Vector, errors: Vector, tolerance: float
) -> Stop:
    """`noise` and `errors` belong to the nonlinear constraints that bind."""
    message = "Converged: further progress is lost in the noise"
    message += f", about {objective_noise:.2g} in the objective." if objective_noise else "."
    if noise.max(initial=0.0) > tolerance:
        worst = int(noise.argmax())
        message += (
            f" The constraint {problem.nonlinear.names[worst]!r} has a noise of about "
            f"{noise[worst]:.2g}, so no evaluation can show that it holds to the "
            f"feasibility_tolerance of {tolerance:g}. Feasibility was judged on estimates, which "
            f"are good to about {errors[worst]:.2g}."
        )
    return Stop(Status.CONVERGED, message)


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


def nothing_free(problem: Problem, sample: Sample, tolerance: float) -> Stop:
    if sample.violation <= tolerance:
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
        "A black box now fails at every point, even at one where it worked before. The best "
        "point so far is loaded. Check the simulator, then solve again.",
    )


def surrounded() -> Stop:
    return Stop(
        Status.ERROR,
        "Every point next to the best one failed, so the search cannot move. "
        "Start where the black box works reliably.",
    )
