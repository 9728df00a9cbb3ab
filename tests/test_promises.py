"""The manual's promises, on random models with a known optimum that combine many features.

In plain coordinates a model is a convex bowl whose slope at `best` is balanced by one curved limit,
so its least value is 0. The solver sees it in other units, and through a simulator with faults.
"""

import zlib
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_fle

FEATURES = (
    *("units", "integer", "limit", "row", "kink", "noise", "digits"),
    *("failures", "maximise", "global", "small budget", "interruption"),
)


class Case:
    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.has = has = {name for name in FEATURES if rng.random() < 0.3}
        self.size = size = int(rng.integers(2, 5))
        self.units = 10.0 ** (rng.integers(-7, 8, size) * ("units" in has))
        self.best, self.start = rng.uniform(-2, 2, (2, size))
        if "integer" in has:
            self.units[0], self.best[0], self.start[0] = 1, *rng.integers(-3, 4, 2)
        self.factor = 10.0 ** (rng.integers(-7, 8) * ("units" in has))
        self.factor *= -1 if "maximise" in has else 1
        self.shape = np.eye(size) + np.triu(rng.normal(0, 0.7, (size, size)), 1)
        self.normal, self.price = rng.uniform(0.5, 1, size), rng.uniform(0.5, 2) * ("limit" in has)
        self.noise = 10.0 ** rng.uniform(-4, -2) * ("noise" in has)
        self.blur = 6 * self.noise + 1e-6 * ("digits" in has) + 1e-9
        self.budget = (size + 1) * (8 if "small budget" in has else 80 if "global" in has else 300)
        self.calls = []

    def truth(self, x):
        offset = np.array(x) / self.units - self.best
        cost = np.sum((self.shape @ offset) ** 2) - self.price * self.normal @ offset
        limit = self.normal @ offset + offset @ offset / 4
        return cost + abs(offset.sum()) * ("kink" in self.has), limit

    def simulate(self, *x):
        self.calls.append(x)
        if "failures" in self.has and zlib.crc32(np.array(x, float).tobytes()) % 15 == 0:
            return np.nan, np.nan
        cost, limit = self.truth(x)
        cost += self.noise * self.rng.standard_normal()
        cost, limit = np.round([cost, limit], 6) if "digits" in self.has else (cost, limit)
        return self.factor * cost, limit

    def model(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(self.size), initialize=dict(enumerate(self.start * self.units)))
        for variable, unit in zip(m.x.values(), self.units.tolist(), strict=True):
            variable.bounds = -4 * unit, 4 * unit
        m.x[0].domain = pyo.Integers if "integer" in self.has else pyo.Reals
        cost, limit = pyomo_fle.black_box(self.simulate, 2, "plant")(*m.x.values())
        m.cost = pyo.Objective(expr=cost, sense=pyo.maximize if self.factor < 0 else pyo.minimize)
        if "limit" in self.has:
            m.limit = pyo.Constraint(expr=limit <= 0)
        if "row" in self.has:
            total = sum(x / unit for x, unit in zip(m.x.values(), self.units.tolist(), strict=True))
            m.row = pyo.Constraint(expr=total <= self.best.sum() + 0.3)
        return m

    def solve(self, **options):
        model, told = self.model(), []
        options = {"max_evaluations": self.budget, "callback": told.append, **options}
        search = "global" if "global" in self.has else "local"
        solver = pyo.SolverFactory("fle").solve(model, search=search, **options).solver
        return solver, [variable.value for variable in model.x.values()], told


def check(seed, journal):
    case = Case(seed)
    if "interruption" in case.has:
        case.solve(journal=journal, callback=lambda best: best.evaluations > 3 * case.size)
    solver, x, told = case.solve(journal=journal)
    plain = np.array(case.calls) / case.units

    assert len(case.calls) == solver.evaluations <= case.budget
    assert np.abs(plain).max() <= 4 + 1e-12
    assert "integer" not in case.has or all(isinstance(call[0], int) for call in case.calls)
    assert "row" not in case.has or plain.sum(axis=1).max() <= case.best.sum() + 0.3 + 1e-8
    assert case.noise or sum(count - 1 for count in Counter(case.calls).values()) <= 2

    cost, limit = case.truth(x)
    assert tuple(x) in case.calls
    assert abs(solver.objective / case.factor - cost) <= case.blur
    assert (told[-1].objective, list(told[-1].x.values())) == (solver.objective, x)
    assert not solver.minima or list(solver.minima[0].x.values()) == x
    worked = [case.truth(list(row.x.values())) for row in solver.history if row.failure is None]
    safe = [each for each, excess in worked if "limit" not in case.has or excess < -1e-6]
    assert cost <= min(safe, default=np.inf) + 2 * case.blur + 1e-5

    assert solver.termination_condition in ("optimal", "maxEvaluations")
    if solver.termination_condition == "optimal":
        assert "limit" not in case.has or limit <= 2e-6
        assert cost <= 1e-3 + 2 * case.blur


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 60))]
)
def test_a_random_model_keeps_every_promise(seed, tmp_path):
    check(seed, tmp_path / "runs.jsonl")
