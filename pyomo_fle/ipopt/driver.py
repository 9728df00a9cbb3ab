"""Runs Ipopt on a problem."""

import logging
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from pyomo_fle.core.gateway import Gateway, StepKind
from pyomo_fle.core.options import IpoptOptions
from pyomo_fle.core.outcome import Status, Stop, nothing_to_search
from pyomo_fle.core.problem import Constraints, Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.ipopt.callbacks import Callbacks
from pyomo_fle.ipopt.library import cyipopt
from pyomo_fle.ipopt.settings import Setting
from pyomo_fle.ipopt.slopes import slopes_at
from pyomo_fle.ipopt.statuses import verdict

logger = logging.getLogger("pyomo_fle")

_BLIND = (
    "No difference changed a black box's output at Ipopt's last point. If the output is rounded, "
    "that point need not be a minimum: use the solver 'fle'."
)


def refuse_integers(problem: Problem) -> None:
    if names := [problem.names[discrete.index] for discrete in problem.lattice]:
        listed = ", ".join(map(repr, names[:5])) + (" and more" if len(names) > 5 else "")
        raise ValueError(
            f"Ipopt searches continuous variables only, and cannot search {listed}. "
            "Fix them, or use the solver 'fle'."
        )


def optimise(
    problem: Problem, gateway: Gateway, options: IpoptOptions, settings: Mapping[str, Setting]
) -> NoReturn:
    # Ipopt may push the start off its bounds, but the user's own start is where bugs must show.
    start = gateway.samples([problem.start])[0]
    if not problem.size:
        if start.failed:
            raise Stop(Status.ERROR, "No variable is free, and no point could be evaluated.")
        raise nothing_to_search()
    gateway.step = StepKind.IPOPT
    # Ipopt knows only one tolerance for all rows.
    gateway.ranking.relax()
    callbacks = Callbacks(problem, gateway, options.differences)
    x, information = _ipopt_for(problem, callbacks, settings).solve(problem.start.copy())
    if callbacks.pending is not None:
        raise callbacks.pending
    stop = verdict(information["status"], information["status_msg"].decode())
    best = gateway.best
    found_feasible = best is not None and gateway.ranking.is_feasible(best)
    if stop.status is Status.CONVERGED:
        solution = gateway.samples([x])[0]
        if not solution.failed:
            if callbacks.derivatives.chain_at(solution).differences.blind:
                logger.warning(_BLIND)
                stop = Stop(stop.status, f"{stop.message} {_BLIND}")
            if gateway.ranking.is_feasible(solution):
                stop.slopes = slopes_at(solution, callbacks.derivatives, problem, gateway)
                # `optimal` speaks of the last iterate, even if a difference was a little lower.
                gateway.nominate(solution, 0.0)
    elif stop.status is Status.LOCALLY_INFEASIBLE and found_feasible:
        stop = Stop(Status.ERROR, "Ipopt left the feasible points and found no way back.")
    raise stop


def _ipopt_for(problem: Problem, callbacks: Callbacks, settings: Mapping[str, Setting]) -> Any:
    ipopt = cyipopt().Problem(
        n=problem.size,
        m=len(problem.constraint_names),
        problem_obj=callbacks,
        lb=problem.lower,
        ub=problem.upper,
        cl=np.r_[problem.linear.lower, problem.nonlinear.lower],
        cu=np.r_[problem.linear.upper, problem.nonlinear.upper],
    )
    units = np.ones(problem.size) if problem.units is None else np.nan_to_num(problem.units, nan=1)
    factors = np.r_[_factors(problem.linear), _factors(problem.nonlinear)]
    if problem.units is not None or problem.objective_factor != 1 or (factors != 1).any():
        ipopt.set_problem_scaling(problem.objective_factor, 1 / units, factors)
        ipopt.add_option("nlp_scaling_method", "user-scaling")
    for name, value in settings.items():
        ipopt.add_option(name, value)
    return ipopt


def _factors(rows: Constraints) -> Vector:
    return np.ones(len(rows)) if rows.factors is None else rows.factors
