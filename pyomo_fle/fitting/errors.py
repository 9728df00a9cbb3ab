"""The errors of a least-squares fit: s^2 (J^T J)^-1, along the steps that keep the equalities.

See Bates and Watts, Nonlinear Regression Analysis and Its Applications (1988), section 2.3.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.fit import Fit
from pyomo_fle.core.gateway import Gateway, Sample, StepKind
from pyomo_fle.core.outcome import Slopes
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.core.wording import abridged
from pyomo_fle.fitting.axes import axes_of
from pyomo_fle.fitting.jacobian import Jacobian, Runs, equalities, jacobian_of, runs_around
from pyomo_fle.fitting.linearised import Linearised, Mask, linearise
from pyomo_fle.fitting.probes import ends_of, wanted_steps

# The linear algebra is dense.
_MOST_VARIABLES = 1000
# A second round mends steps that the first showed to be too short or too long.
_ROUNDS = 2
# A limit is reached within this share of a standard error and of a step. Ipopt stays inside.
_REACHED = 0.02
# A variable with less than this share of a constraint's largest term is not in it.
_NEGLIGIBLE = 1e-4
# The errors are rough if the slopes, or the residuals themselves, are less precise than this.
_ROUGH = 0.02
_MOST_NAMED = 8


class _Evidence(NamedTuple):
    exact: Linearised
    runs: Runs
    jacobian: Jacobian | None
    parameters: int


def measure(problem: Problem, gateway: Gateway, slopes: Slopes | None) -> None:
    """Run at most 2n more points, if a fit's errors need them. The best point stays as it is."""
    best, allowance = gateway.best, 2 * problem.size
    for _ in range(_ROUNDS):
        evidence = best and allowance and _evidence(problem, best, gateway.table, slopes)
        if not (best and evidence):
            return
        steps = wanted_steps(evidence.jacobian, evidence.runs, evidence.exact.passed)
        points = [end for step in steps for end in ends_of(problem, best.x, evidence.runs, step)]
        if not (points := points and points[: min(allowance, gateway.remaining)]):
            return
        gateway.step = StepKind.PROBE
        gateway.nominate(best, np.inf)
        gateway.samples(points)
        allowance -= len(points)


def estimate(
    problem: Problem, best: Sample, table: Sequence[Sample], slopes: Slopes | None, converged: bool
) -> Fit | None:
    """None unless the objective is a sum of more squares than there are parameters."""
    evidence = _evidence(problem, best, table, slopes)
    if evidence is None:
        return None
    residuals, jacobian, units = evidence.exact.residuals, evidence.jacobian, evidence.runs.units
    continuous = np.ones(problem.size, bool)
    continuous[[each.index for each in problem.lattice]] = False
    notes = [] if converged else ["The fit did not converge, so these are not its final values."]
    if jacobian is None:
        freedom, spread = len(residuals) - evidence.parameters, np.zeros((problem.size, 0))
        unknown = continuous
        notes.append("The runs near this point are too few to show the errors.")
    else:
        axes = axes_of(jacobian)
        freedom, unknown = len(residuals) - int(axes.real.sum()), axes.undetermined()
        spread = axes.spread() * np.sqrt(residuals @ residuals / freedom)
        doubt = (axes.errors / axes.effects)[axes.real].max(initial=0.0)
        if unknown.any() and converged:
            notes.append(_inseparable(_named(problem, unknown), int(unknown.sum())))
        elif unknown.any():
            notes.append(
                f"The data, or the runs so far, cannot separate {_named(problem, unknown)}."
            )
        if doubt > _ROUGH or jacobian.noise > _ROUGH * np.linalg.norm(residuals):
            notes.append(
                "The errors are rough: noise, rounding or a lack of runs near this point blurs "
                "the residuals or their slopes."
            )
    limited = _limited(problem, best, evidence, spread)
    if limited:
        notes.append(
            "A parameter at a limit is not free to vary both ways. The errors respect equalities, "
            "and ignore bounds and inequalities."
        )
    if not continuous.all():
        notes.append(f"The errors take the discrete {_named(problem, ~continuous)} as given.")
    notes.append(
        "The errors rest on a linearisation, and on independent residuals of equal spread."
    )
    covariance = (units[:, None] * spread) @ (units[:, None] * spread).T
    covariance[unknown, :] = covariance[:, unknown] = np.nan
    covariance[unknown, unknown] = np.inf
    values = {problem.names[i]: float(best.x[i]) for i in np.flatnonzero(continuous)}
    covariance = covariance[np.ix_(continuous, continuous)]
    return Fit(values, covariance, residuals, freedom, limited, tuple(notes))


def _evidence(
    problem: Problem, best: Sample, table: Sequence[Sample], slopes: Slopes | None
) -> _Evidence | None:
    squares = problem.squares() if problem.size <= _MOST_VARIABLES else None
    if squares is None:
        return None
    ties = int(equalities(problem.nonlinear).sum())
    if (
        len(squares.rows)
        <= problem.size - len(problem.lattice) - equalities(problem.linear).sum() - ties
    ):
        return None
    exact, runs = linearise(problem, squares, best), runs_around(problem, best, table)
    jacobian = jacobian_of(problem, best, exact, runs, slopes)
    parameters = runs.moves.shape[1] - ties if jacobian is None else jacobian.tangents.shape[1]
    if not 0 < parameters < len(squares.rows):
        return None
    return _Evidence(exact, runs, jacobian, parameters)


def _limited(problem: Problem, best: Sample, evidence: _Evidence, spread: Vector) -> dict[str, str]:
    """A parameter's own bound goes before the constraints that it is in."""
    size, units = problem.size, evidence.runs.units
    linear = np.empty((0, size)) if problem.matrix is None else problem.matrix.toarray()
    if evidence.jacobian is None:
        exact = evidence.exact
        rows = slice(len(exact.residuals), None)
        boxed = np.outer(abs(exact.by_outputs[rows]).sum(axis=1) > 0, exact.passed)
        nonlinear = np.where(boxed, 1.0, exact.by_variables[rows] * units)
    else:
        nonlinear = evidence.jacobian.constraints
    gradients = np.nan_to_num(np.vstack([np.diag(units), linear * units, nonlinear]))
    bodies = np.concatenate([best.x, linear @ best.x, best.constraints])
    lower = np.concatenate([problem.lower, problem.linear.lower, problem.nonlinear.lower])
    upper = np.concatenate([problem.upper, problem.linear.upper, problem.nonlinear.upper])
    errors = np.linalg.norm(gradients @ spread, axis=1)
    margins = _REACHED * np.minimum(errors, np.linalg.norm(gradients, axis=1))
    margins += 1e-8 * abs(gradients) @ np.maximum(abs(best.x) / units, 1.0)
    below, above = bodies - lower, upper - bodies
    limited: dict[str, str] = {}
    for row in np.flatnonzero(np.minimum(below, above) <= margins):
        side = "lower" if below[row] <= above[row] else "upper"
        name = f"{side} bound" if row < size else problem.constraint_names[row - size]
        shares = abs(gradients[row]) * evidence.runs.moves.any(axis=1)
        for index in np.flatnonzero(shares > _NEGLIGIBLE * shares.max()):
            limited.setdefault(problem.names[index], name)
    return limited


def _named(problem: Problem, chosen: Mask) -> str:
    return abridged([repr(problem.names[i]) for i in np.flatnonzero(chosen)], _MOST_NAMED)


def _inseparable(names: str, count: int) -> str:
    finding = (
        f"The data cannot separate {names}: together they can change with no effect"
        if count > 1
        else f"The data do not determine {names}: it has no effect"
    )
    return f"{finding} that the runs show. Fix {'one of them' if count > 1 else 'it'}, or add data."
