"""The table of runs as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.core.ranking import Ranking
from pyomo_fle.engine.evidence.penalties import is_huge
from pyomo_fle.engine.numerics.matrices import Indices, Mask, Table
from pyomo_fle.engine.planning.cube import Cube

# Of a longer table, the step reads this many of the latest rows, and as many of the best.
_MOST_ROWS = 600


@dataclass(frozen=True, eq=False)
class Runs:
    """One a row, oldest first. What a run did not give is NaN."""

    samples: Sequence[Sample]
    places: Table
    outputs: Table
    rows: Table
    """The objective, then the bodies of the nonlinear rows."""
    failed: Mask
    eligible: Mask
    """Those with a value that keep the bounds, the linear rows and the discrete values."""
    feasible: Mask

    def __len__(self) -> int:
        return len(self.places)

    def nearest(self, centre: Vector) -> Indices:
        return np.argsort(((self.places - centre) ** 2).sum(axis=1), kind="stable")

    def thinned(self, order: Indices, spacing: float) -> Indices:
        """The order without those that lie this near to one before them, and have its fate."""
        places, failed = self.places[order], self.failed[order]
        near = (cdist(places, places) < spacing) & (failed == failed[:, None])
        kept = np.ones(len(order), bool)
        for index in np.flatnonzero(near.sum(axis=1) > 1):
            if kept[index]:
                kept[index + 1 :] &= ~near[index, index + 1 :]
        return order[kept]


def read(table: Sequence[Sample], cube: Cube, ranking: Ranking) -> Runs:
    problem, samples = cube.problem, _abridged(table, ranking)
    x = np.reshape([sample.x for sample in samples], (len(samples), problem.size))
    places = cube.place(x)
    # A row from elsewhere may have no logarithm.
    kept = np.flatnonzero(np.isfinite(places).all(axis=1))
    samples, x, places = [samples[index] for index in kept], x[kept], places[kept]
    width = sum(len(site.outputs) for site in problem.program.sites)
    outputs = np.full((len(x), width), np.nan)
    rows = np.full((len(x), 1 + len(problem.nonlinear)), np.nan)
    failed = np.ones(len(x), bool)
    for index, sample in enumerate(samples):
        # A point beyond the bound of a defined variable has no objective, but its rows tell why.
        if not sample.failed or len(sample.constraints):
            outputs[index], rows[index, 1:] = sample.outputs, sample.constraints
            rows[index, 0], failed[index] = sample.objective, False
    failed |= _are_penalties(outputs, rows[:, 0])
    outputs[failed], rows[failed] = np.nan, np.nan
    eligible = ~np.isnan(rows[:, 0]) & cube.holds(x)
    if problem.matrix is not None:
        misses = problem.linear.violations((problem.matrix @ x.T).T)
        eligible &= (misses <= ranking.tolerance).all(axis=1)
    feasible = eligible & np.array([ranking.is_feasible(sample) for sample in samples], bool)
    return Runs(samples, places, outputs, rows, failed, eligible, feasible)


def _are_penalties(outputs: Table, objectives: Vector) -> Mask:
    """The runs with a huge output, as a wrapper gives for a failure.

    Another run has it exactly, or else it dwarfs all others in a run that is not the best.
    """
    huge = is_huge(outputs, np.fmin.reduce(np.abs(outputs), axis=0, initial=np.inf))
    values, counts = np.unique(outputs[huge], return_counts=True)
    runners_up = np.sort(np.nan_to_num(np.abs(outputs)), axis=0)[-2:].min(axis=0, initial=np.inf)
    is_beaten = objectives > np.fmin.reduce(objectives, initial=np.inf)
    lone = is_huge(outputs, runners_up).any(axis=1) & is_beaten
    return np.asarray(lone | (huge & np.isin(outputs, values[counts > 1])).any(axis=1))


def _abridged(table: Sequence[Sample], ranking: Ranking) -> list[Sample]:
    samples = list(table)
    if len(samples) <= 2 * _MOST_ROWS:
        return samples
    older = samples[:-_MOST_ROWS]
    # Ranking so many one by one would take too long, so this only draws up a short list.
    violations = np.array([sample.violation for sample in older])
    objectives = np.array([sample.objective for sample in older])
    excesses = np.where(np.isnan(objectives), np.inf, np.maximum(violations, ranking.tolerance))
    best = np.sort(np.lexsort((objectives, excesses))[:_MOST_ROWS])
    return [older[index] for index in best] + samples[-_MOST_ROWS:]
