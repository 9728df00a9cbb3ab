"""Estimates in place of noisy draws, of which the luckiest would otherwise win."""

import math

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.noise import FROM_THE_DRAW
from pyomo_fle.engine.numerics.matrices import Mask, Table
from pyomo_fle.engine.planning import emulator
from pyomo_fle.engine.planning.emulator import Structure
from pyomo_fle.engine.planning.planner import Planner
from pyomo_fle.engine.planning.runs import Runs

# A fit is trusted at this many runs around its centre: a third of the fewest that it reads.
_TRUSTED = 16
# Repeats that differ by less than this share of their size differ only in how they were written.
_ROUNDING = 1e-5


class Estimates:
    """The emulator's values at the runs, for the outputs that repeats or the user call noisy."""

    def __init__(self, planner: Planner, gateway: Gateway, stated: float | None) -> None:
        self._planner, self._gateway, self._stated = planner, gateway, stated
        self._of_draws: dict[Sample, Sample] = {}

    def nominate(self) -> None:
        gateway, runs = self._gateway, self._planner.read(self._gateway.table)
        if (noisy := noisy_outputs(runs)) is None:
            noisy = np.full(runs.outputs.shape[1], bool(self._stated))
        if not (noisy.any() and runs.eligible.any()):
            return
        if not self._of_draws:
            gateway.note("The outputs are noisy, so the results hold estimates.")
        leeway = _leeway(runs, self._stated)
        self._of_draws = _revised(self._of_draws, self._planner.structure, runs, noisy, leeway)
        errors = [draw.objective - mean.objective for draw, mean in self._of_draws.items()]
        gateway.noise = self._stated or float(np.std(errors)) or None
        # The first replaces all that were offered before.
        first, *others = sorted(self._of_draws.values(), key=gateway.ranking.key)
        gateway.nominate(first, math.inf)
        for estimate in others:
            gateway.nominate(estimate, math.inf, replaces=lambda _: False)


def noisy_outputs(runs: Runs) -> Mask | None:
    """The outputs that differ between runs at one point. None if no point has run twice."""
    outputs = runs.outputs[~runs.failed]
    if (differences := _from_the_first_draw(runs, outputs)) is None:
        return None
    sizes = np.minimum(np.abs(outputs), np.fmax.reduce(outputs) - np.fmin.reduce(outputs))
    return np.asarray((differences > _ROUNDING * sizes).any(axis=0))


def _from_the_first_draw(runs: Runs, values: Table) -> Table | None:
    """For the runs that worked. None if no point has run twice."""
    places = runs.places[~runs.failed]
    _, firsts, inverse = np.unique(places, axis=0, return_index=True, return_inverse=True)
    return None if len(firsts) == len(places) else np.abs(values - values[firsts[inverse.ravel()]])


def _leeway(runs: Runs, stated: float | None) -> Vector:
    """How far each run's objective may lie from its estimate, under absolute or relative noise."""
    objectives = runs.rows[~runs.failed, :1]
    differences = _from_the_first_draw(runs, objectives)
    if stated or differences is None:
        return np.full(len(runs), FROM_THE_DRAW * (stated or 0.0))
    largest = np.nan_to_num(differences).argmax()
    growth = np.fmax(np.abs(runs.rows[:, 0] / objectives[largest]), 1.0)
    return np.asarray(FROM_THE_DRAW * differences[largest] * growth)


def _revised(
    estimates: dict[Sample, Sample], structure: Structure, runs: Runs, noisy: Mask, leeway: Vector
) -> dict[Sample, Sample]:
    """An estimate for each eligible run. Those around a run that had none are made anew."""
    estimates, problem = dict(estimates), structure.cube.problem
    for index in np.flatnonzero(runs.eligible).tolist():
        if runs.samples[index] in estimates:
            continue
        order = runs.nearest(runs.places[index])
        near = np.union1d(order[runs.eligible[order]][:_TRUSTED], [index])
        means = emulator.fit(structure, runs, order).predict(runs.places[near]).outputs
        drawn = runs.outputs[near]
        outputs = np.where(noisy & np.isfinite(drawn), means, drawn)
        misses = np.abs(structure.rows(runs.places[near], outputs)[:, 0] - runs.rows[near, 0])
        excess = misses > leeway[near] + _ROUNDING * np.abs(runs.rows[near, 0])
        shares = (leeway[near][excess] / misses[excess])[:, None]
        outputs[excess] = drawn[excess] + shares * (outputs - drawn)[excess]
        for at, own, rows in zip(
            near, outputs, structure.rows(runs.places[near], outputs), strict=True
        ):
            draw = runs.samples[at]
            violation = float(problem.violations(draw.x, rows[1:]).max(initial=0.0))
            estimate = Sample(draw.x, float(rows[0]), rows[1:], own, violation)
            estimates[draw] = estimate if np.isfinite(rows).all() else draw
    return estimates
