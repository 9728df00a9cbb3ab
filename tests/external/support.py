"""Small programs, written in Python, that log each input file which they are given."""

import sys

import pyomo.environ as pyo

from pyomo_fle import program

PRELUDE = """
import os, sys, time
text = open("in.txt").read()
open(sys.argv[1], "a").write(text + "\\n")
values = [float(word) for word in text.split()]
x, y = values[0], values[-1]
"""
BOWL = "print('f =', 1 + (x - 1.23456) ** 2 + 3 * (y - 2.34567) ** 2)"
F = {"f": r"f = (\S+)"}


class Simulator:
    def __init__(self, folder, body=BOWL, template="{{ x }} {{ y }}", outputs=F, **options):
        self.log, self.runs = folder / "log.txt", folder / "the runs"
        (folder / "in put.tpl").write_text(template)
        self.program = program(
            [sys.executable, "-S", "-I", "-c", PRELUDE + body, self.log],
            {"in.txt": folder / "in put.tpl"},
            outputs,
            **{"directory": self.runs, "name": "sim", **options},
        )

    @property
    def inputs(self):
        return self.log.read_text().splitlines() if self.log.exists() else []

    @property
    def kept(self):
        return sorted(self.runs.iterdir())

    def value(self, x=1, y=2):
        return pyo.value(self.program(x=x, y=y).f)

    def model(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=3, bounds=(0.5, 9))
        m.y = pyo.Var(initialize=4, bounds=(0.5, 9))
        m.cost = pyo.Objective(expr=self.program(x=m.x, y=m.y).f)
        return m


def solve(m, **options):
    return pyo.SolverFactory("fle").solve(m, options=options).solver
