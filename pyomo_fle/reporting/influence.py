"""Which variables matter: the objective's change when one alone moves away from the design."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from pyomo_fle.core.program import Vector
from pyomo_fle.core.synopsis import Synopsis, Variable
from pyomo_fle.fitting import taylor
from pyomo_fle.reporting.account import Runs

_STEP_SHARE = 0.1
# Bounds of which the runs covered less than this were not meant as a range.
_COVERED = 0.02
# How many of the latest runs are read, and as many around the best and from all over.
_MOST_RUNS = 2500
# Of an estimate's doubt: three deviations, and more where few runs have shown them.
_CONFIDENCE = 0.9987
# How much of a variable's own direction may lie outside those that the runs took.
_ASKEW = 1e-6
# A change is known if it may be off by less than this share of it.
_KNOWN = 0.5


class _Grain(NamedTuple):
    cell: float
    """Runs that are closer than this share of a step count as one."""
    roughness: float
    """The least noise, as a share of a typical change."""


# A search crowds its runs at the design, where they may show a kink or noise and not a step's
# effect. So the fine view only sharpens what the coarse one leaves open.
_COARSE, _FINE = _Grain(0.05, 1e-4), _Grain(1e-5, 1e-12)


class Influence(NamedTuple):
    name: str
    step: float
    change: float
    """In size, on the side where it is larger."""
    doubt: float
    """By how much that may be off. Infinite if the runs never moved the variable on its own."""

    @property
    def known(self) -> bool:
        return self.doubt < _KNOWN * self.change


def influences(synopsis: Synopsis, runs: Runs, objective: int) -> list[Influence]:
    variables, column = synopsis.variables, runs.values[:, objective]
    chosen = _nearby(synopsis.objectives[objective].sign * column, runs)
    x = np.array([synopsis.design[variable.name] for variable in variables], float)
    steps = np.reshape([runs.point(run) for run in chosen.tolist()], (-1, len(x))) - x
    sizes = np.array([_step(*each) for each in zip(variables, x, steps.T, strict=True)])
    room = np.array([(v.lower, v.upper) for v in variables]).T - x
    # On a bound, or too near one, only the other side counts.
    signs = np.where(abs(room) >= sizes * (1 - _ASKEW), 1.0, -1.0) * [[-1], [1]]
    with np.errstate(all="ignore"):
        changes, doubts = _changes(steps / sizes, column[chosen], signs, _COARSE)
        if (open_ := doubts >= _KNOWN * changes).any():
            fine, fine_doubts = _changes(steps / sizes, column[chosen], signs, _FINE)
            sharp = open_ & (abs(fine - changes) <= doubts) & (fine_doubts < _KNOWN**3 * fine.max())
            sharp &= fine_doubts < doubts
            changes, doubts = np.where(sharp, [fine, fine_doubts], [changes, doubts])
    rows = zip(variables, sizes.tolist(), changes.tolist(), doubts.tolist(), strict=True)
    return [Influence(variable.name, *figures) for variable, *figures in rows]


def _nearby(minimised: Vector, runs: Runs) -> NDArray[np.intp]:
    valued = np.flatnonzero(np.isfinite(minimised))
    if len(valued) <= 2 * _MOST_RUNS:
        return valued
    best = np.lexsort((minimised[valued], ~runs.feasible[valued]))[0]
    around = valued[max(best - _MOST_RUNS // 2, 0) :][:_MOST_RUNS]
    return np.unique(np.r_[around, valued[-_MOST_RUNS:], valued[:: len(valued) // _MOST_RUNS]])


def _step(variable: Variable, value: float, moves: Sequence[float]) -> float:
    distances, width = np.abs(moves), variable.upper - variable.lower
    if variable.discrete:
        return float(min(distances[distances > 0], default=1.0))
    if not distances.max(initial=0.0) >= _COVERED * width:
        width = min(width, max(abs(value), abs(variable.start)) or 1.0)
    return _STEP_SHARE * width


def _changes(steps: Vector, values: Vector, signs: Vector, grain: _Grain) -> tuple[Vector, Vector]:
    """For steps in units of those asked about, which go each way that `signs` has."""
    size = steps.shape[1]
    unknown = np.zeros(size), np.full(size, np.inf)
    if not steps.any():
        return unknown
    chosen = _telling(steps, grain.cell)
    steps, values = steps[chosen], values[chosen, None]
    rises = values - values[0]
    scale = np.median(abs(rises[rises != 0])) if rises.any() else 1.0
    basis = taylor.spanned(steps)
    freedom = len(steps) - basis.shape[1] - 1
    if freedom < size / 2:  # Too few to learn a length for each variable.
        return unknown
    try:
        expansion = taylor.expand(steps, rises / scale, basis, grain.roughness)
    except (ValueError, ArithmeticError):  # Values too far apart for floating point.
        expansion = None
    if expansion is None:
        return unknown
    means, deviations = expansion.changes(rises, np.vstack([np.diag(way) for way in signs]))
    means, deviations = abs(means).reshape(2, size), deviations.reshape(2, size)
    amplitude = scale * expansion.amplitude(rises / scale, grain.roughness)
    doubts = stdtrit(freedom, _CONFIDENCE) * amplitude * deviations
    side = (means + doubts).argmax(axis=0), np.arange(size)
    known = (np.linalg.norm(basis, axis=1) > 1 - _ASKEW) & np.isfinite(means[side] + doubts[side])
    known &= abs(steps).max(axis=0) >= _COVERED
    return np.where(known, means[side], 0.0), np.where(known, doubts[side], np.inf)


def _telling(steps: Vector, cell: float) -> NDArray[np.intp]:
    """The nearest run, and one from each cell of a grid, those about a step away before others."""
    distances = np.linalg.norm(steps, axis=1)
    order = np.argsort(distances, kind="stable")
    cells = np.round(steps[order] / cell) + 0.0
    nearest, *others = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
    others.sort(key=lambda run: abs(np.log(distances[run])))
    return np.array([nearest, *others[: taylor.most_runs(steps.shape[1])]])
