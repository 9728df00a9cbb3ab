"""Writes options.md from the declaration of the options. A test checks that it is current."""

from dataclasses import fields
from pathlib import Path

from pyomo_fle.core.options import Expert, IpoptOptions, Options, RunOptions

PAGE = Path(__file__).with_name("options.md")

TEMPLATE = """\
<!-- Made by write_options.py from pyomo_fle/core/options.py. Edit those, then run it. -->
# Options

```python
import pyomo.environ as pyo

import pyomo_fle

m = pyo.ConcreteModel()
m.x = pyo.Var(initialize=0)
m.f = pyo.ExternalFunction(lambda x: (x - 3) ** 2)
m.cost = pyo.Objective(expr=m.f(m.x))

opt = pyo.SolverFactory("fle")
opt.options["seed"] = 1  # for every solve
opt.solve(m, options={{"max_evaluations": 200}})  # for this one
opt.solve(m, max_evaluations=200)  # the same
```

`solve` also takes Pyomo's `tee`, `logfile`, `timelimit` and `load_solutions`. An unknown option or
a bad value is refused before any evaluation. `None` asks for the default.

## Scripts written for Ipopt

They run as they are. Our own option wins where both are given.

| Ipopt's | In `fle` |
|---|---|
| `tol` | `tolerance`, at most 0.1 |
| `max_iter=k` | `max_evaluations` of k(n + 1) |
| `constr_viol_tol` | `feasibility_tolerance` |
| `max_cpu_time`, `max_wall_time` | `time_limit`, the smaller of the two |
| Any other option in its reference, such as `linear_solver` | One warning that names them |
| `solver_io`, `writer_config`, and other keywords about the NL file | No effect |
| `executable`, `solnfile` | A warning, if a path is given |

Solvers can be copied and pickled.

## The command line

On the command line the model file needs no import. `pyomo solve` itself evaluates the objective
once more, to write its results file.

```console
pyomo solve --solver=fle --solver-options="seed=1 max_evaluations=200" model.py
```

## For `fle`, `fle.ipopt` and `minimize`

{run}

## For `fle` and `minimize`

{fle}

## For `fle.ipopt`

Any other name goes to [Ipopt itself](ipopt.md).

{ipopt}

## Expert settings

The paper's constants, for the methods `original`, `bfgs_fd` and `pds`. Give them as
`expert={{"armijo": 0.1}}`, or as `expert.armijo=0.1` on the command line.

{expert}
"""


def table(declaration, inherited=()):
    lines = ["| Option | Default | Values | Meaning |", "|---|---|---|---|"]
    for entry in fields(declaration)[len(inherited) :]:
        domain, description = entry.metadata["domain"], entry.metadata["description"]
        default = f"{entry.default:.3g}" if type(entry.default) is float else repr(entry.default)
        lines.append(f"| `{entry.name}` | `{default}` | {domain.description} | {description} |")
    return "\n".join(lines)


def page():
    shared = fields(RunOptions)
    return TEMPLATE.format(
        run=table(RunOptions),
        fle=table(Options, shared),
        ipopt=table(IpoptOptions, shared),
        expert=table(Expert),
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
