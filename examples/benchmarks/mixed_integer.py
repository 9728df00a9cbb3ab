"""`fle` beside NOMAD on published mixed-integer designs.

    python examples/benchmarks/mixed_integer.py [--solvers fle NOMAD] [--starts 3]

The objective and the nonlinear constraints are the outputs of one black box, and `fle` gets the
linear constraints as algebra. A cell gives the best value among the points that were evaluated
within 100(n + 1) and violate the constraints by at most 1e-4 in all. It is bold if that solves the
design: within 0.1 % of the best known. NOMAD takes minutes, so its runs are cached. It needs the
extra [bench], and a Unix.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import json
import math
from functools import partial
from pathlib import Path

from suite import design_solvers, designs, tables
from suite.design import Design, Meter
from suite.scores import LARGE_BUDGET
from suite.store import DEFAULT_FOLDER

VIOLATION, GAP = 1e-4, 1e-3
SOLVERS = {
    "fle": ("`fle`", design_solvers.fle),
    "global": ('`search="global"`', partial(design_solvers.fle, search="global")),
    "NOMAD": ("NOMAD", design_solvers.nomad),
}


def run(solver: str, design: Design, seed: int) -> tuple[float, int]:
    """The best feasible value, and the evaluations spent."""
    meter = Meter(design, LARGE_BUDGET)
    SOLVERS[solver][1](meter, seed)
    return meter.lowest(VIOLATION), len(meter.history)


def run_or_recall(solver: str, design: Design, arguments: argparse.Namespace) -> tuple[float, int]:
    if solver != "NOMAD":
        return run(solver, design, arguments.seed)
    path = arguments.results / f"nomad-mixed-integer-seed-{arguments.seed}" / f"{design.name}.json"
    if arguments.rerun or not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(run(solver, design, arguments.seed)), encoding="utf-8")
    return tuple(json.loads(path.read_text(encoding="utf-8")))


def cell(value: float, solved: bool, evaluations: int) -> str:
    text = "infeasible" if value == math.inf else f"{value:.6g}"
    return f"**{text}** in {evaluations}" if solved else f"{text} in {evaluations}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--starts", type=int, default=1, help="the middle, and then random points")
    parser.add_argument("--every", type=int, default=1, metavar="K", help="run every Kth design")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--results", type=Path, default=DEFAULT_FOLDER, help="the cache of runs")
    parser.add_argument("--rerun", action="store_true", help="run NOMAD again, cached or not")
    arguments = parser.parse_args()
    titles = [SOLVERS[name][0] for name in arguments.solvers]
    tables.begin(["Design", "n (integers)", "Best known", *titles])
    chosen, counts = (
        designs.mixed_integer()[:: arguments.every],
        dict.fromkeys(arguments.solvers, 0),
    )
    for entry in chosen:
        for design in map(entry.design.from_start, range(arguments.starts)):
            cells = [design.name, f"{design.size} ({len(design.integers)})", f"{entry.best:.6g}"]
            for name in counts:
                value, evaluations = run_or_recall(name, design, arguments)
                solved = value <= entry.best + GAP * abs(entry.best)
                counts[name] += solved
                cells.append(cell(value, solved, evaluations))
            tables.add(cells)
    tables.add([f"Solved, of {len(chosen) * arguments.starts}", "", "", *map(str, counts.values())])


if __name__ == "__main__":
    main()
