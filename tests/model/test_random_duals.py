"""Duals of random convex models: against re-solves, and in any units."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_fle import black_box
from pyomo_fle.model.compiler import compile_model
from tests.model.exact import optimum, sample_and_slopes
from tests.model.support import TOLERANCE


class RandomModel:
    """Feasible with room near x = 0.1. `units` holds the unit of each component, by name."""

    def __init__(self, seed, choices=(1.0,), moved=None, by=0.0):
        self.random, self.picker = np.random.default_rng(seed), np.random.default_rng([seed, 1])
        self.choices, self.units = choices, {}
        random, m = self.random, pyo.ConcreteModel()
        size = random.integers(3, 6)
        starts = random.choice([0, 1]) * random.normal(size=size)
        m.x, m.y, m.rows = pyo.Var(range(size)), pyo.Var(range(3)), pyo.Constraint(range(3))
        self.x = x = [var / self.unit(var.name) for var in m.x.values()]
        for var, start in zip(m.x.values(), starts, strict=True):
            var.value = start * self.units[var.name]
            if random.random() < 0.5:
                lower = random.choice([0, -0.3]) + by * (moved == var.name)
                var.setlb(lower * self.units[var.name])
        cost = self.bowl() + sum((entry - random.normal()) ** 2 for entry in x)
        for row, kind in enumerate(random.choice(4, 3, replace=False)):
            unit, shift = self.unit(f"rows[{row}]"), by * (moved == f"rows[{row}]")
            plane = sum(random.normal() * (entry - 0.1) for entry in x)
            if kind == 0:
                m.rows[row] = unit * plane == unit * shift
            elif kind == 1:
                m.rows[row] = unit * plane >= unit * (shift - 0.2)
            elif kind == 2:
                m.rows[row] = unit * self.bowl() <= unit * (shift + 0.3)
            else:
                y = m.y[row] / self.unit(f"y[{row}]")
                m.rows[row] = unit * (y - self.bowl()) == unit * shift
                cost += y
        sense = int(random.choice([1, -1]))
        m.cost = pyo.Objective(expr=sense * self.unit("cost") * cost, sense=sense)
        self.model = m

    def unit(self, name):
        return self.units.setdefault(name, float(self.picker.choice(self.choices)))

    def bowl(self):
        """A black box of some of the variables, which is 0 at x = 0.1."""
        count = self.random.integers(1, len(self.x) + 1)
        taken, tilt = self.random.permutation(len(self.x))[:count], self.random.normal(size=count)
        box = black_box(lambda *x: np.subtract(x, 0.1) @ (np.subtract(x, 0.1) + tilt), 1)
        return box(*(self.x[index] for index in taken))[0]

    def duals(self, x):
        """At a point given without units, and themselves without units."""
        compiled = compile_model(self.model, TOLERANCE)
        point = x * [self.units[name] for name in compiled.problem.names]
        sample, slopes = sample_and_slopes(compiled.problem, compiled.problem.clip(point))
        found = compiled.sensitivity(replace(sample, violation=0.0), slopes)
        assert found.doubt is None or found.doubt.startswith("No dual is known for 'rows")
        return {
            component.name: dual * self.units[component.name] / self.units["cost"]
            for component, dual in [*found.duals.items(), *found.reduced_costs.items()]
        }


@pytest.mark.parametrize("seed", range(5))
def test_duals_agree_with_re_solves(seed):
    plain = RandomModel(seed)
    for name, dual in plain.duals(optimum(plain.model)[1]).items():
        ends = [optimum(RandomModel(seed, moved=name, by=h).model)[0] for h in (1e-4, -1e-4)]
        assert dual == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-2, abs=1e-3), name


@pytest.mark.parametrize("seed", range(25))
def test_duals_are_the_same_in_mixed_units(seed):
    plain, mixed = RandomModel(seed), RandomModel(seed, (1e-9, 1e-4, 1.0, 1e4, 1e9))
    x = optimum(plain.model)[1]
    assert mixed.duals(x) == pytest.approx(plain.duals(x), rel=1e-3, abs=1e-4)
