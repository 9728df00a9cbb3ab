"""`fle` beside SciPy's solvers on constrained Hock-Schittkowski problems, clean and noisy.

    python examples/benchmarks/constrained.py [--solvers fle SLSQP] [--seeds 3] [--unsolved]

The objective and the nonlinear constraints are the outputs of one black box. Linear constraints
and bounds are given as such. It needs the extra [bench].
"""

import argparse
import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import optimize
from suite.case import Vector, generator
from suite.tables import markdown

from pyomo_fle import black_box

# fmt: off
BEST_KNOWN = {
    "HS6": 0.0, "HS10": -1.0, "HS18": 5.0, "HS21": -99.96, "HS24": -1.0, "HS26": 0.0,
    "HS28": 0.0, "HS29": -22.627417, "HS35": 0.11111111, "HS36": -3300.0, "HS39": -1.0,
    "HS41": 1.9259259, "HS43": -44.0, "HS44": -15.0, "HS48": 0.0, "HS53": 4.0930233,
    "HS60": 0.0325682, "HS65": 0.95352886, "HS71": 17.014017, "HS76": -4.6818182,
    "HS78": -2.9197004, "HS80": 0.05394985, "HS100": 680.63006, "HS113": 24.306209,
}
# fmt: on
BUDGET = 100
NOISE = 1e-3
# The largest violation and relative gap at which a problem counts as solved.
CLEAN_LIMITS = [(1e-6, 1e-4)]
NOISY_LIMITS = [(10 * NOISE, 10 * NOISE), (NOISE, NOISE)]


class OverBudget(Exception):
    pass


@cache
def load(name: str) -> Any:
    from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_load

    return s2mpj_load(name)


class Simulator:
    """Gives the objective, then the inequalities, then the equalities, and counts its points."""

    def __init__(self, name: str, noise: float, seed: int) -> None:
        self.problem, self._noise, self._rng = load(name), noise, generator(name, seed)
        self.budget = BUDGET * (self.problem.n + 1)
        self.inequalities = slice(1, 1 + self.problem.m_nonlinear_ub)
        self.equalities = slice(self.inequalities.stop, None)
        self.count = self.inequalities.stop + self.problem.m_nonlinear_eq
        self.points = 0
        self.known: dict[tuple[float, ...], Vector] = {}

    def run(self, *x: float) -> Vector:
        self.points += 1
        problem, point = self.problem, np.array(x)
        outputs = np.r_[problem.fun(point), problem.cub(point), problem.ceq(point)]
        return outputs * (1 + self._noise * self._rng.standard_normal(len(outputs)))

    def once(self, x: Vector) -> Vector:
        """SciPy asks for the objective and the constraints apart, which must cost one point."""
        if tuple(x) not in self.known:
            if self.points >= self.budget:
                raise OverBudget
            self.known[tuple(x)] = self.run(*x)
        return self.known[tuple(x)]


def fle(simulator: Simulator, seed: int) -> Vector:
    problem, model = simulator.problem, pyo.ConcreteModel()
    model.x = pyo.Var(range(problem.n), bounds=lambda _, i: (problem.xl[i], problem.xu[i]))
    x = list(model.x.values())
    for variable, value in zip(x, np.clip(problem.x0, problem.xl, problem.xu), strict=True):
        variable.value = float(value)
    outputs = black_box(simulator.run, simulator.count)(*x)
    model.cost = pyo.Objective(expr=outputs[0])
    model.rows = pyo.ConstraintList()
    for body in [*outputs[simulator.inequalities], *(problem.aub @ x - problem.bub)]:
        model.rows.add(body <= 0)
    for body in [*outputs[simulator.equalities], *(problem.aeq @ x - problem.beq)]:
        model.rows.add(body == 0)
    options = {"max_evaluations": simulator.budget, "seed": seed, "progress": False}
    pyo.SolverFactory("fle").solve(model, options=options)
    return np.array([variable.value for variable in x])


def scipy_solver(method: str, simulator: Simulator, seed: int) -> Vector:
    """At its defaults. A run that overspends is credited with its latest iterate."""
    problem, constraints = simulator.problem, []
    if problem.m_linear_ub:
        constraints.append(optimize.LinearConstraint(problem.aub, -np.inf, problem.bub))
    if problem.m_linear_eq:
        constraints.append(optimize.LinearConstraint(problem.aeq, problem.beq, problem.beq))
    for rows, lower in ((simulator.inequalities, -np.inf), (simulator.equalities, 0.0)):
        if range(simulator.count)[rows]:
            bodies = partial(lambda rows, x: simulator.once(x)[rows], rows)
            constraints.append(optimize.NonlinearConstraint(bodies, lower, 0.0))
    iterates = [np.clip(problem.x0, problem.xl, problem.xu)]
    with suppress(OverBudget):
        return optimize.minimize(
            lambda x: simulator.once(x)[0],
            iterates[0],
            method=method,
            bounds=optimize.Bounds(problem.xl, problem.xu),
            constraints=constraints,
            callback=lambda x: iterates.append(x.copy()),
            options={"maxfev" if method == "COBYQA" else "maxiter": simulator.budget},
        ).x
    return iterates[-1]


SOLVERS: dict[str, Callable[[Simulator, int], Vector]] = {
    "fle": fle,
    **{method: partial(scipy_solver, method) for method in ("COBYQA", "COBYLA", "SLSQP")},
}


def trial(solver: str, name: str, noise: float, seed: int) -> tuple[float, float, float]:
    """The true violation and gap at the returned point, and the points spent per n + 1."""
    simulator, best = Simulator(name, noise, seed), BEST_KNOWN[name]
    x, problem = SOLVERS[solver](simulator, seed), simulator.problem
    gap = abs(problem.fun(x) - best) / max(1.0, abs(best))
    return problem.maxcv(x), gap, simulator.points / (problem.n + 1)


def cells(solver: str, noise: float, seeds: int, list_unsolved: bool) -> list[str]:
    trials = np.array(
        [[trial(solver, name, noise, seed) for name in BEST_KNOWN] for seed in range(seeds)]
    )
    counts = []
    for limits in NOISY_LIMITS if noise else CLEAN_LIMITS:
        solved = (trials[..., :2] <= limits).all(axis=2)
        counts.append(", ".join(map(str, solved.sum(axis=1))))
        if list_unsolved:
            print(solver, limits, *np.array(list(BEST_KNOWN))[~solved.all(axis=0)], flush=True)
    return [*counts, f"{np.median(trials[..., 2]):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--seeds", type=int, default=1, help="how many draws of the noise")
    parser.add_argument("--unsolved", action="store_true", help="list the unsolved problems")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    rows = [["Solver", "Solved", "Median", "In noise, to 1e-2", "To 1e-3", "Median"]]
    for solver in arguments.solvers:
        clean = cells(solver, 0.0, 1, arguments.unsolved)
        rows.append([solver, *clean, *cells(solver, NOISE, arguments.seeds, arguments.unsolved)])
    print(markdown(rows))


if __name__ == "__main__":
    main()
