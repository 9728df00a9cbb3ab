"""Runs the cases that the store lacks, on one core or several."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context

from tqdm import tqdm

from suite import sets
from suite.case import Case
from suite.solvers import SOLVERS
from suite.store import Budget, Store
from suite.trial import Record, run_trial

Job = tuple[str, str]
"""The name of a solver and the key of a case."""


def plan(solvers: list[str], cases: list[Case], largest_size: int | None) -> list[Job]:
    """Small cases first, so that a run cut short leaves whole subsets to compare."""
    return [
        (solver, case.key)
        for case in sorted(cases, key=lambda case: case.size)
        for solver in solvers
        if case.size <= (largest_size or SOLVERS[solver].largest_size or case.size)
    ]


def run_missing(jobs: list[Job], store: Store, cores: int) -> None:
    stored = store.load()
    missing = [(solver, key) for solver, key in jobs if key not in stored.get(solver, {})]
    done = len(jobs) - len(missing)
    with tqdm(total=len(jobs), initial=done, unit="run", disable=None) as bar:
        for solver, record in _finished(missing, store, cores):
            store.add(solver, record)
            bar.set_postfix_str(f"{solver} {record.key}", refresh=False)
            bar.update()


def _finished(jobs: list[Job], store: Store, cores: int) -> Iterator[tuple[str, Record]]:
    if cores == 1:
        yield from (_run(job, store.budget, store.seed) for job in jobs)
        return
    pool = ProcessPoolExecutor(cores, get_context("spawn"))
    try:
        futures = [pool.submit(_run, job, store.budget, store.seed) for job in jobs]
        yield from (future.result() for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def _run(job: Job, budget: Budget, seed: int) -> tuple[str, Record]:
    solver, key = job
    entry, case = SOLVERS[solver], sets.find(key)
    if remedy := entry.missing():
        raise ImportError(remedy)
    record = run_trial(entry.solve, case, budget.evaluations(case.size), seed)
    # Our solvers answer Ctrl-C with their best point so far, which is no finished run.
    if record.verdict == "userInterrupt":
        raise KeyboardInterrupt
    return solver, record
