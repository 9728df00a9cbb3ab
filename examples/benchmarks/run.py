"""Benchmark the solvers on the paper's problem sets, and on others with a simulator's faults.

    python examples/benchmarks/run.py                    everything; resumes where it stopped
    python examples/benchmarks/run.py --quick            a few runs, to check the installation
    python examples/benchmarks/run.py --solvers adaptive --sets carry_over --rerun
    python examples/benchmarks/run.py --no-run --publish     refresh the tables that have their runs

It needs the extra [bench]. docs/benchmarks.md describes the method.
"""

import os

# Before NumPy loads: threads in BLAS would compete with the workers and inflate CPU times.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path

from suite import runner, sets, tables
from suite.scores import Judge
from suite.solvers import SOLVERS
from suite.store import DEFAULT_FOLDER, Budget, Results, Store

REQUIRED = ("matplotlib", "optimagic", "optiprofiler")
PAPER_BUDGET = Budget.parse("2000n")
QUICK = {"sets": ["nonsmooth", "bounded"], "budget": Budget(5), "largest": 2, "cores": 1}


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    add("--sets", nargs="+", choices=[*sets.FAMILIES, *sets.SETS], default=list(sets.FAMILIES))
    add(
        "--budget",
        type=Budget.parse,
        default=Budget(),
        help="100 allows 100(n + 1) evaluations, and 2000n the paper's 2000n (default: 100)",
    )
    add(
        "--largest",
        type=positive,
        metavar="N",
        help="run every solver up to N variables (default: the slow peers have their own limits)",
    )
    add("--seed", type=int, default=0, help="for the noise and the solvers (default: 0)")
    add("--cores", type=positive, default=os.cpu_count() or 1, help="default: all")
    add("--results", type=Path, default=DEFAULT_FOLDER, metavar="FOLDER", help="the cache of runs")
    add("--rerun", action="store_true", help="first drop the cached runs of these solvers and sets")
    add("--no-run", action="store_true", help="only report what is cached")
    add("--unsolved", action="store_true", help="list the cases that these solvers did not solve")
    add("--plot", action="store_true", help="draw each set's profiles in the results folder")
    add("--publish", action="store_true", help="refresh the tables of the docs")
    add("--quick", action="store_true", help="two variables and a budget of 5(n + 1)")
    if parser.parse_args().quick:
        parser.set_defaults(**QUICK)
    arguments = parser.parse_args()
    if arguments.rerun and arguments.no_run:
        parser.error("--rerun contradicts --no-run")
    if arguments.publish and arguments.budget != Budget():
        parser.error("the docs describe the default budget, so --publish needs that budget")
    return arguments


def installed(solvers: list[str]) -> list[str]:
    remedies = {solver: SOLVERS[solver].missing() for solver in solvers}
    for remedy in filter(None, remedies.values()):
        print(f"Skipped: {remedy}", file=sys.stderr)
    return [solver for solver in solvers if not remedies[solver]]


def run(arguments: argparse.Namespace, store: Store) -> None:
    solvers = installed(arguments.solvers)
    jobs = runner.plan(solvers, sets.cases(*arguments.sets), arguments.largest)
    if arguments.rerun:
        for solver in solvers:
            store.forget(solver, {key for name, key in jobs if name == solver})
    runner.run_missing(jobs, store, arguments.cores)


def show(arguments: argparse.Namespace, judge: Judge) -> None:
    """Print every cached solver, since a score means little without the others."""
    solvers = [name for name in dict.fromkeys([*SOLVERS, *judge.results]) if name in judge.results]
    chosen = sets.expand(*arguments.sets)
    print("Percent solved within 25(n + 1) / 100(n + 1) evaluations, and at the returned point.")
    print("Stops at is the median of the evaluations / (n + 1) until the solver ended.")
    print("µs is the solver's own CPU time per evaluation.")
    for family in sets.FAMILIES.values():
        set_names = [name for name in family if name in chosen]
        for group in tables.comparable(judge, solvers, set_names):
            print("\n" + tables.solved(judge, group, set_names))
    for solver in (name for name in arguments.solvers if name in judge.results):
        if arguments.unsolved:
            print("\n" + tables.unsolved(judge, solver, chosen))
        for record in judge.results[solver].values():
            if record.crashed and record.set_name in chosen:
                print(f"{solver} on {record.key} {record.verdict}")


def refresh_docs(results: Results, arguments: argparse.Namespace) -> None:
    from suite import publish

    at_paper_budget = Store(arguments.results, PAPER_BUDGET, arguments.seed).load()
    refreshed, left = publish.publish(results, at_paper_budget, Path(__file__).resolve().parents[2])
    print(f"\nRefreshed: {', '.join(refreshed) or 'nothing'}.")
    if left:
        print(f"Left as they were, for lack of runs: {', '.join(left)}.")


def main() -> None:
    arguments = parse_arguments()
    if lacking := [name for name in REQUIRED if not find_spec(name)]:
        sys.exit(f'The benchmarks need {", ".join(lacking)}: pip install ".[bench]"')
    store = Store(arguments.results, arguments.budget, arguments.seed)
    try:
        if not arguments.no_run:
            run(arguments, store)
    except KeyboardInterrupt:
        sys.exit("Interrupted. The finished runs are kept: run again, without --rerun, to resume.")
    judge = Judge(store.load())
    show(arguments, judge)
    if arguments.plot:
        from suite import publish  # needs matplotlib, so not before the check above

        publish.draw_profiles(judge, sets.expand(*arguments.sets), store.folder)
        print(f"\nThe profiles are in {store.folder}")
    if arguments.publish:
        refresh_docs(judge.results, arguments)


if __name__ == "__main__":
    main()
