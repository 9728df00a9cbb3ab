"""The black boxes' slopes at Ipopt's solution, from which the duals follow."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.outcome import Slopes
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Vector
from pyomo_fle.ipopt.derivatives import Chain, Derivatives
from pyomo_fle.ipopt.differences import Differences, sizes_at

# Two one-sided slopes agree within this share of the output's largest slope, plus its rounding.
_AGREEMENT, _ROUNDING = 1e-2, 1e-7
# With a step this much longer, curvature widens their gap as much. A kink or noise does not.
_STRETCH = 8.0
# Arguments move independently unless they differ by less than the error of a difference.
_INDEPENDENT = 1e-7
_NEAR_A_BOUND = 1e-3


def slopes_at(
    solution: Sample, derivatives: Derivatives, problem: Problem, gateway: Gateway
) -> Slopes:
    chain = derivatives.chain_at(solution)
    if chain.differences.blind:
        return Slopes(doubt="no difference changed a black box's output, which may be rounded")
    if _may_be_limited(solution.x, problem) and (
        doubt := _roughness(chain.differences, problem, gateway)
    ):
        return Slopes(doubt=doubt)
    sites = [_by_argument(chain, index, problem) for index in range(len(problem.program.sites))]
    return Slopes(sites, across_linear=True)


def _may_be_limited(x: Vector, problem: Problem) -> bool:
    """Otherwise all duals are 0, whatever the slopes."""
    room = np.minimum(x - problem.lower, problem.upper - x)
    return bool(problem.constraint_names) or bool((room <= _NEAR_A_BOUND * sizes_at(x)).any())


def _roughness(taken: Differences, problem: Problem, gateway: Gateway) -> str | None:
    """Ipopt can converge on a kink, which central differences smooth over."""
    sizes = sizes_at(taken.sample.x)[taken.variables, None]
    largest = np.nan_to_num(abs(taken.slopes) * sizes).max(axis=0, initial=0.0)
    uneven = taken.gaps * sizes > _AGREEMENT * largest + _ROUNDING * abs(taken.sample.outputs)
    rows = np.flatnonzero(uneven.any(axis=1))
    rough = uneven[rows]
    if 0 < 2 * len(rows) <= gateway.remaining:
        variables = [taken.variables[row] for row in rows]
        wider = Differences(taken.sample, variables, problem, gateway, "central", _STRETCH)
        rough &= ~(wider.gaps >= _STRETCH / 2 * taken.gaps[rows])
    if not rough.any():
        return None
    row, output = np.argwhere(rough)[0]
    return (
        f"the slope of {problem.output_names[output]!r} differs on the two sides of "
        f"{problem.names[taken.variables[rows[row]]]!r}, as with a kink or noise"
    )


def _by_argument(chain: Chain, index: int, problem: Problem) -> Vector:
    """Differences move variables, so the chain rule has to be undone."""
    if index in chain.given:
        return chain.given[index]
    site, sample = problem.program.sites[index], chain.differences.sample
    unknown = np.full((len(site.outputs), len(site.varying)), np.nan)
    if not site.varying or np.isnan(sample.outputs[site.outputs]).any():
        return unknown
    of_arguments = chain.rows[np.array(problem.algebra().site_rows[index])]
    columns = np.unique(of_arguments.indices)
    sizes = sizes_at(sample.x[columns])
    arguments = _dense(of_arguments, columns) * sizes
    outputs = _dense(chain.columns[problem.size + np.array(site.outputs)], columns) * sizes
    if not (columns.size and np.isfinite(arguments).all() and np.isfinite(outputs).all()):
        return unknown
    norms = np.linalg.norm(arguments, axis=1)
    norms[norms == 0] = np.nan  # No difference moved that argument.
    units = np.nan_to_num(arguments.T / norms)
    return np.asarray(np.linalg.lstsq(units, outputs.T, rcond=_INDEPENDENT)[0].T / norms)


def _dense(rows: csr_array, columns: NDArray[np.int32]) -> Vector:
    return np.asarray(rows[:, columns].toarray(), dtype=float)
