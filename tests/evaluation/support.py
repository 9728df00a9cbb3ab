"""Small programs, drivers and process checks for the evaluator's tests."""

import subprocess
import sys
import textwrap
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pyomo.environ as pyo

from pyomo_fle.core.options import Options, parse
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.program import BlackBox, CallSite, Values
from pyomo_fle.run import run
from tests.plain import problem_of

ROOT = Path(__file__).parents[2]


def bowl(x):
    return (x[0] - 1) ** 2 + 10 * (x[1] - 2) ** 2


class Counted:
    def __init__(self, function=bowl):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(tuple(np.atleast_1d(x).tolist()))
        return self.function(x)


class Chain:
    """f(x0) + g(x1) + h(f(x0)) + x2, where x2 is in the algebra alone."""

    def __init__(self, f, g, h):
        self.boxes = [
            BlackBox(name, lambda arguments, one=one: (float(one(*arguments)),))
            for name, one in zip("fgh", (f, g, h), strict=True)
        ]
        self.sites = [CallSite(index, (0,), range(index, index + 1)) for index in range(3)]

    def run(self, x, call):
        (first,) = call(0, (float(x[0]),))
        outputs = (first, *call(1, (float(x[1]),)), *call(2, (first,)))
        return Values(sum(outputs) + x[2], (), outputs)


def chain_of(f, g, h):
    return replace(problem_of(None, [0, 0, 0]), program=Chain(f, g, h))


def drive(problem, script, **options):
    """Run `script(gateway)` as the driver."""

    def driver(problem, gateway):
        script(gateway)
        raise Stop(Status.CONVERGED, "Done.")

    return run(problem, driver, parse(Options, options))


def ask(problem, *batches, **options):
    """The values of each batch that returned, and the outcome."""
    values = []

    def script(gateway):
        for batch in batches:
            values.append(gateway.values(iter(np.array(batch, float))).tolist())

    return values, drive(problem, script, **options)


def rows(history):
    return [(row.step, repr(row.objective), row.failure, row.x) for row in history]


def model_of(function, start=(0, 0)):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=start[0])
    model.y = pyo.Var(initialize=start[1])
    model.f = pyo.ExternalFunction(function)
    model.cost = pyo.Objective(expr=model.f(model.x, model.y))
    return model


def fle(model, **options):
    return pyo.SolverFactory("fle").solve(model, options=options)


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def words(path):
    return path.read_text().split() if path.exists() else []


def launch(directory, source, *arguments, **keywords):
    """Start a user's script, which has no `__main__` guard."""
    script = directory / "script.py"
    script.write_text(f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{textwrap.dedent(source)}")
    keywords = {"stdout": subprocess.PIPE, "text": True, **keywords}
    return subprocess.Popen([sys.executable, script, *arguments], cwd=directory, **keywords)
