"""What each of Ipopt's return codes means for the user."""

from pyomo_fle.core.outcome import Status, Stop

_TRY_FLE = "Noise, rounding or kinks defeat its derivatives: try the solver 'fle'."

# The codes of Ipopt's ApplicationReturnStatus. Any other is an error, in Ipopt's own words.
_MEANINGS = {
    0: (Status.CONVERGED, "Ipopt converged."),
    1: (Status.CONVERGED, "Ipopt converged to its acceptable level (acceptable_tol)."),
    2: (
        Status.LOCALLY_INFEASIBLE,
        "Ipopt converged to a point of local infeasibility. That is no proof: try another start.",
    ),
    3: (Status.ERROR, f"Ipopt's steps became too small before it converged. {_TRY_FLE}"),
    4: (Status.UNBOUNDED, "Ipopt's iterates diverge. Bound the variables."),
    5: (Status.INTERRUPTED, "Ipopt was interrupted."),
    6: (Status.CONVERGED, "Ipopt solved the square system of constraints."),
    -1: (Status.ITERATION_LIMIT, "Ipopt reached max_iter. Raise it to go further."),
    -2: (Status.ERROR, f"Ipopt's restoration phase failed. {_TRY_FLE}"),
    -3: (Status.ERROR, f"Ipopt could not compute a step. {_TRY_FLE}"),
    -4: (Status.OUT_OF_TIME, "Ipopt reached max_cpu_time. Raise it to go further."),
    -5: (Status.OUT_OF_TIME, "Ipopt reached max_wall_time. Raise it to go further."),
    -10: (
        Status.ERROR,
        "Ipopt needs at least as many variables as equalities. Remove redundant constraints.",
    ),
    -13: (
        Status.ERROR,
        "Ipopt could not evaluate the model at its start, or take derivatives at an iterate. "
        "Start elsewhere, or use the solver 'fle', which searches around failures.",
    ),
}


def verdict(code: int, ipopt_message: str) -> Stop:
    return Stop(*_MEANINGS.get(code, (Status.ERROR, f"Ipopt failed: {ipopt_message}")))
