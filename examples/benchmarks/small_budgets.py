"""What a user gets for 5, 10 or 20 (n + 1) runs.

    python examples/benchmarks/small_budgets.py [--solvers fle cobyqa nomad optuna] [--seeds 3]
    python examples/benchmarks/small_budgets.py --solvers fle --kinds noise integers residuals

A score is the percentage of six targets that a feasible point reaches, from 0.3 down to 0.001 of
the problem's spread above its lowest known value. The spread is the median distance from that
value, over the bounds. `fle` is told each budget, and is scored at the point that it loads. The
peers are scored at their best run so far. It needs the extras [bench] and [simulators].
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import fits
import numpy as np
import pyomo.environ as pyo
from suite import design_solvers, designs, scaled_peers, simulators, tables
from suite.case import Vector, generator
from suite.design import Design, Meter
from suite.solvers import no_warnings

import pyomo_fle

BUDGETS, STARTS = (5, 10, 20), 2
TARGETS = np.array([0.3, 0.1, 0.03, 0.01, 0.003, 0.001])
FEASIBLE, NOISE, DIGITS = 1e-4, 0.01, 6
# Each peer's name, its function, and the largest budget that its own time allows.
PEERS = {
    "cobyqa": ("COBYQA", scaled_peers.cobyqa, 20),
    "nomad": ("NOMAD", scaled_peers.nomad, 20),
    "optuna": ("Optuna's GP", scaled_peers.optuna_gp, 10),
}


@dataclass
class Case:
    design: Design
    lowest: float
    load: Callable[[Design, int, int], Vector]
    """Gives the point that `fle` loads, for a budget in multiples of n + 1 and a seed."""

    def __post_init__(self) -> None:
        cube = scaled_peers.UnitBox(self.design)
        places = generator(self.design.name, 0).random((60, self.design.size))
        values = np.array([self.design.outputs(cube.point(place))[0] for place in places])
        self.goals = self.lowest + TARGETS * np.nanmedian(np.abs(values - self.lowest))

    def score(self, value: float, violation: float) -> float:
        return 100 * float(np.mean(value <= self.goals)) if violation <= FEASIBLE else 0.0

    def starts(self) -> list[Design]:
        """Its own, and random ones at which the simulator works."""
        tried = map(self.design.from_start, range(100))
        working = (each for each in tried if not math.isnan(each.outputs(each.start)[0]))
        return [next(working) for _ in range(STARTS)]


def load(design: Design, budget: int, seed: int, distort: Callable = lambda y, _: y) -> Vector:
    rng = generator(design.name, seed)
    seen = replace(design, simulate=lambda x: distort(design.outputs(x), rng))
    return design_solvers.fle(Meter(seen, budget), seed)[0]


def printed(outputs: Vector, _: np.random.Generator) -> list[float]:
    """A constraint is printed as its share of its limit."""
    offsets = np.arange(len(outputs)) > 0
    return [
        float(f"{y + offset:.{DIGITS}g}") - offset
        for y, offset in zip(outputs, offsets, strict=True)
    ]


def noisy(outputs: Vector, rng: np.random.Generator) -> Vector:
    return np.r_[outputs[0] * (1 + NOISE * rng.standard_normal()), outputs[1:]]


def of_simulators(names: list[str], **distortion: Callable) -> Iterator[Case]:
    for name in names:
        build, lowest = simulators.SIMULATORS[name]
        yield Case(build(), lowest, partial(load, **distortion))


def with_integers(_: list[str]) -> Iterator[Case]:
    return (
        Case(each.design, each.best, load) for each in designs.PUBLISHED if each.design.integers
    )


def with_residuals(_: list[str]) -> Iterator[Case]:
    for name, (curve, truth, deviation) in fits.CURVES.items():
        measured = generator(name, 0).normal(curve(truth), deviation)

        def misses(p, curve=curve, measured=measured):
            return curve(np.array(p)) - measured

        lower, start, upper = np.outer([0.4, 1.5, 2.5], truth)
        no_rows = np.empty((0, len(truth))), np.empty(0)
        design = Design(name, lambda p, r=misses: [r(p) @ r(p)], start, lower, upper, *no_rows)
        yield Case(design, fits.exact_fit(name, measured)[0], partial(load_fit, misses))


def load_fit(misses: Callable, design: Design, budget: int, seed: int) -> Vector:
    m, bounds = pyo.ConcreteModel(), np.c_[design.lower, design.upper].tolist()
    m.p = pyo.Var(range(design.size), initialize=dict(enumerate(design.start.tolist())))
    for variable, (lower, upper) in zip(m.p.values(), bounds, strict=True):
        variable.bounds = lower, upper
    outputs = pyomo_fle.black_box(lambda *p: misses(p), len(fits.T))(*m.p.values())
    m.misfit = pyo.Objective(expr=sum(output**2 for output in outputs))
    with no_warnings():
        pyo.SolverFactory("fle").solve(m, max_evaluations=budget * (design.size + 1), seed=seed)
    return np.array([variable.value for variable in m.p.values()])


KINDS = {
    "simulators": of_simulators,
    "digits": partial(of_simulators, distort=printed),
    "noise": partial(of_simulators, distort=noisy),
    "integers": with_integers,
    "residuals": with_residuals,
}


def scores(case: Case, solver: str, seed: int, budgets: list[int]) -> Vector:
    """The mean over the starts, for each budget."""
    rows = []
    for design in case.starts():
        if solver == "fle":
            rows.append([case.score(*design.assess(case.load(design, b, seed))) for b in budgets])
            continue
        _, solve, most = PEERS[solver]
        solve(meter := Meter(design, min(most, max(budgets))), seed)
        reached = np.maximum.accumulate([case.score(*run) for run in meter.history])
        counts = (min(budget * (design.size + 1), len(reached)) for budget in budgets)
        rows.append(np.where(np.array(budgets) <= most, [reached[k - 1] for k in counts], np.nan))
    return np.asarray(np.mean(rows, axis=0))


def cell(shares: Vector) -> str:
    return " / ".join(f"{share:.0f}" for share in shares if not math.isnan(share))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add, names = parser.add_argument, list(simulators.SIMULATORS)
    add("--kinds", nargs="+", choices=KINDS, default=["simulators"])
    add("--simulators", nargs="+", choices=names, default=names)
    add("--solvers", nargs="+", choices=["fle", *PEERS], default=["fle", *PEERS])
    add("--budgets", nargs="+", type=int, default=list(BUDGETS), help="in multiples of n + 1")
    add("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    solvers, seeds = arguments.solvers, range(arguments.seeds)
    tables.begin(["Problem", "n", *(PEERS.get(name, ["`fle`"])[0] for name in solvers)])
    for kind in arguments.kinds:
        rows = []
        for case in KINDS[kind](arguments.simulators):
            each = [[scores(case, s, seed, arguments.budgets) for seed in seeds] for s in solvers]
            rows.append(np.mean(each, axis=1))
            tables.add([case.design.name, str(case.design.size), *map(cell, rows[-1])])
        tables.add([f"**Mean: {kind}**", "", *map(cell, np.mean(rows, axis=0))])


if __name__ == "__main__":
    main()
