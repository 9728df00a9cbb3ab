"""Which variables are better searched on a logarithmic scale."""

import numpy as np

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.engine.evidence.lines import by_degree
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.numerics.matrices import Mask, finite
from pyomo_fle.engine.space.coordinates import spans_decades
from pyomo_fle.engine.space.units import stated_units

# Positive bounds this far apart suggest it.
_DECADES = 2.99
# Four points, each this many times the one before, decide.
_RATIO, _POINTS = 3.0, 4
# The plain scale stays if a parabola on it fits them this many times better.
_CLEARLY_BETTER = 3.0


def logarithmic_variables(run: Run, start: Sample) -> Mask:
    problem = run.problem
    chosen = spans_decades(problem, _DECADES) & ~stated_units(problem)
    if chosen.any():
        pattern, rows = (
            problem.algebra().pattern,
            [r for rows in problem.algebra().site_rows for r in rows],
        )
        chosen &= np.isin(np.arange(problem.size), pattern[rows].indices)
    chosen[[variable.index for variable in problem.lattice]] = False
    for index in np.flatnonzero(chosen).tolist():
        chosen[index] = not _is_clearly_plain(run, start, index)
    return chosen


def _is_clearly_plain(run: Run, start: Sample, index: int) -> bool:
    problem, value = run.problem, start.x[index]
    powers = np.array(sorted(range(1 - _POINTS, _POINTS), key=lambda power: abs(power + 0.25)))
    ladder = value * _RATIO**powers
    ladder = ladder[(problem.lower[index] <= ladder) & (ladder <= problem.upper[index])][:_POINTS]
    points = np.tile(start.x, (len(ladder) - 1, 1))
    points[:, index], run.gateway.step = ladder[1:], StepKind.PROBE
    samples = run.gateway.samples(points)
    run.samples.extend(samples)
    if any(sample.failed for sample in samples):
        return False
    table = finite(np.array([sample.outputs - start.outputs for sample in [start, *samples]]))
    moving = table.any(axis=0)
    plain, logarithmic = (
        np.abs(by_degree(positions, table[:, moving])[-1]) / np.abs(table[:, moving]).max(axis=0)
        for positions in (ladder / value, np.log(ladder))
    )
    return bool(_CLEARLY_BETTER * plain.sum() <= logarithmic.sum())
