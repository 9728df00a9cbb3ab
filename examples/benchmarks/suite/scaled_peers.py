"""Peers for small budgets, set up as their skilled users would.

They work in the unit box, with ranges of two decades or more on a logarithmic scale.
"""

import math
import warnings
from contextlib import suppress

import numpy as np
from scipy import optimize

from suite.case import Vector
from suite.design import Design, Meter, OutOfBudget
from suite.peers import run_nomad

_WIDE, _FIRST_RADIUS, _MOST_OPENING_TRIALS = 100, 0.2, 10


class UnitBox:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._wide = (design.lower > 0) & (design.upper >= _WIDE * design.lower)
        ends = np.array([design.lower, design.upper, design.start])
        self._lower, self._upper, start = np.log(ends, out=ends, where=self._wide)
        self.start = (start - self._lower) / (self._upper - self._lower)

    def point(self, place: Vector) -> Vector:
        x = self._lower + place * (self._upper - self._lower)
        return np.clip(np.exp(x, out=x, where=self._wide), self._design.lower, self._design.upper)


def cobyqa(meter: Meter, seed: int) -> None:
    """It is told of a failure by NaN."""
    box = UnitBox(meter.design)
    size = abs(meter.once(box.point(box.start))[0])
    limits = optimize.NonlinearConstraint(lambda u: meter.once(box.point(u))[1:], -np.inf, 0)
    with warnings.catch_warnings(), suppress(OutOfBudget):
        warnings.simplefilter("ignore")
        optimize.minimize(
            lambda u: meter.once(box.point(u))[0] / size,
            box.start,
            method="COBYQA",
            bounds=[(0, 1)] * len(box.start),
            constraints=[limits],
            options={"initial_tr_radius": _FIRST_RADIUS},
        )


def nomad(meter: Meter, seed: int) -> None:
    """With the progressive barrier."""
    box, ones = UnitBox(meter.design), np.ones(meter.design.size)

    def outputs(place: Vector) -> list[float]:
        is_spent = len(meter.history) == meter.budget
        return [math.nan] if is_spent else meter.run(box.point(place)).tolist()

    types = ["BB_OUTPUT_TYPE OBJ" + " PB" * meter.design.inequalities]
    run_nomad(outputs, box.start, 0 * ones, ones, meter.budget, seed, types)


def optuna_gp(meter: Meter, seed: int) -> None:
    """A failure is told as the worst value and as infeasible, or it would be asked for again."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    box, names = UnitBox(meter.design), [f"u{index}" for index in range(meter.design.size)]
    values: list[float] = []

    def objective(trial: optuna.Trial) -> float:
        outputs = meter.run(box.point(np.array([trial.suggest_float(u, 0, 1) for u in names])))
        trial.set_user_attr("limits", np.nan_to_num(outputs[1:], nan=1.0).tolist())
        values.append(max(values, default=0.0) if math.isnan(outputs[0]) else outputs[0])
        return values[-1]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sampler = optuna.samplers.GPSampler(
            seed=seed,
            n_startup_trials=min(_MOST_OPENING_TRIALS, 2 * len(names) + 1),
            constraints_func=lambda trial: trial.user_attrs["limits"],
        )
        study = optuna.create_study(sampler=sampler)
        study.enqueue_trial(dict(zip(names, box.start.tolist(), strict=True)))
        study.optimize(objective, meter.budget)
