"""How much of a trade-off front do `fle` and pymoo's NSGA-II find in few evaluations?

    python examples/benchmarks/fronts.py [PROBLEM ...] [--seeds 3] [--budgets 10 25 50]

A score is the hypervolume of the feasible points, in percent of that of a reference front, which a
long run of NSGA-II gives. That front is scaled to the unit box, with the corner at 1.1. Budgets are
multiples of n + 1. It needs the extras [bench] and [coolprop].
"""

import argparse
import logging
import runpy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import moocore
import numpy as np
import pyomo.environ as pyo
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import pyomo_fle

POPULATION, REFERENCE_POPULATION, REFERENCE_EVALUATIONS = 20, 100, 10_000
CORNER, TOLERANCE = 1.1, 1e-6


@dataclass
class Case:
    simulate: Callable
    """Gives the objectives to minimise, and the constraints to keep at or below 0. May raise."""
    lower: list
    upper: list
    start: list
    integers: tuple = ()

    def values(self, x):
        x = [round(value) if index in self.integers else value for index, value in enumerate(x)]
        return self.simulate(np.array(x, float))


def published(name, **size):
    problem = get_problem(name, **size)

    def simulate(x):
        values = problem.evaluate(x, return_as_dictionary=True)
        return values["F"], values.get("G", [])

    return Case(simulate, problem.xl, problem.xu, 0.3 * problem.xl + 0.7 * problem.xu)


def heat_pump():
    cycle = runpy.run_path(str(Path(__file__).parents[1] / "heat_pump.py"))["cycle"]

    def simulate(x):
        out = cycle(*x)
        area = out["condenser"] + out["evaporator"]
        return [area, out["power"]], [out["discharge"] - 370, area - 40]

    return Case(simulate, [250, 2, 325, 1], [278, 10, 375, 35], [268, 5, 348, 5])


def cantilever():
    """Six sections under a load at the tip, in SI units: mass against deflection."""
    from_tip = np.linspace(2.0, 0, 7)

    def simulate(heights):
        deflection = np.sum(-5e3 * np.diff(from_tip**3) / 3 / (2.1e11 * 0.04 * heights**3 / 12))
        stresses = 6 * 5e3 * from_tip[:-1] / (0.04 * heights**2)
        return [7850 * 0.04 * heights.sum() / 3, deflection], stresses - 1.2e8

    return Case(simulate, [0.02] * 6, [0.3] * 6, [0.1] * 6)


def brake():
    """A multiple-disc brake: mass against stopping time, with a whole number of discs."""

    def simulate(x):
        inner, outer, force, discs = x
        squares, cubes = outer**2 - inner**2, outer**3 - inner**3
        if squares <= 0:
            raise ValueError("the disc has no area")
        limits = [
            20 - (outer - inner),
            force / (3.14 * squares) - 0.4,
            2.22e-3 * force * cubes / squares**2 - 1,
            900 - 2.66e-2 * force * discs * cubes / squares,
        ]
        return [4.9e-5 * squares * (discs - 1), 9.82e6 * squares / (force * discs * cubes)], limits

    return Case(simulate, [55, 75, 1000, 2], [80, 110, 3000, 11], [70, 100, 1500, 5], integers=(3,))


CASES = {
    "heat_pump": heat_pump,
    "cantilever": cantilever,
    "brake": brake,
    "truss2d": partial(published, "truss2d"),
    "kursawe": partial(published, "kursawe"),
    "ctp1": partial(published, "ctp1", n_var=4),
    "dtlz2": partial(published, "dtlz2", n_var=6),
    "dtlz7": partial(published, "dtlz7", n_var=5),
}


def fle(case, budget, seed):
    objectives, constraints = map(len, case.values(case.start))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(case.start)), initialize=dict(enumerate(case.start)))
    for index, variable in m.x.items():
        variable.bounds = float(case.lower[index]), float(case.upper[index])
        variable.domain = pyo.Integers if index in case.integers else pyo.Reals
    box = pyomo_fle.black_box(lambda *x: np.append(*case.values(x)), objectives + constraints)
    out = box(*m.x.values())
    m.f = pyo.Objective(range(objectives), rule=lambda _, i: out[i])
    m.g = pyo.Constraint(range(constraints), rule=lambda _, i: out[objectives + i] <= 0)
    front = pyo.SolverFactory("fle").solve(m, max_evaluations=budget, seed=seed).solver.front
    return np.reshape([list(point.objectives.values()) for point in front], (-1, objectives))


def nsga2(case, budget, seed, population=POPULATION):
    """Every feasible point that it evaluates counts, and its first population has the start."""
    objectives, constraints = map(len, case.values(case.start))
    runs = []

    class Recorded(ElementwiseProblem):
        def _evaluate(self, x, out):
            try:
                f, g = case.values(x)
            except ValueError:
                f, g = np.zeros(objectives), [np.inf]
            runs.append(f if max(g, default=0) <= TOLERANCE else None)
            out["F"], out["G"] = f, np.append(g, np.zeros(constraints + 1 - len(g)))

    size = len(case.start)
    first = np.random.default_rng(seed).uniform(case.lower, case.upper, (population, size))
    first[0] = case.start
    limits = {"xl": np.array(case.lower, float), "xu": np.array(case.upper, float)}
    problem = Recorded(n_var=size, n_obj=objectives, n_ieq_constr=constraints + 1, **limits)
    minimize(problem, NSGA2(pop_size=population, sampling=first), ("n_eval", budget), seed=seed)
    return np.reshape([f for f in runs[:budget] if f is not None], (-1, objectives))


def scores(case, budgets, seeds):
    """For each solver, the mean score at each budget."""
    found = nsga2(case, REFERENCE_EVALUATIONS, 0, REFERENCE_POPULATION)
    reference = moocore.filter_dominated(found)

    def volume(points):
        scaled = (points - reference.min(axis=0)) / np.ptp(reference, axis=0)
        return moocore.hypervolume(scaled, ref=[CORNER] * scaled.shape[1]) if len(points) else 0.0

    def score(solver, multiple):
        volumes = [volume(solver(case, multiple * (len(case.start) + 1), seed)) for seed in seeds]
        return 100 * np.mean(volumes) / volume(reference)

    return [[score(solver, multiple) for multiple in budgets] for solver in (nsga2, fle)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", help=f"among {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--budgets", type=int, nargs="+", default=[10, 25, 50])
    arguments = parser.parse_args()
    if unknown := set(arguments.problems) - set(CASES):
        parser.error(f"no problem is named {', '.join(sorted(unknown))}")
    logging.getLogger("pyomo_fle").setLevel(logging.ERROR)

    def show(name, row):
        cells = [" / ".join(f"{score:.0f}" for score in each) for each in row]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

    print(
        f"| At {' / '.join(map(str, arguments.budgets))} (n + 1) | NSGA-II | fle |\n|---|---|---|"
    )
    rows = []
    for name in arguments.problems or CASES:
        rows.append(scores(CASES[name](), arguments.budgets, range(arguments.seeds)))
        show(name, rows[-1])
    show("Mean", np.mean(rows, axis=0))


if __name__ == "__main__":
    main()
