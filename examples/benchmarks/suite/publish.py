"""Refreshes those tables of the docs for which the cached runs suffice."""

import re
from pathlib import Path

from suite import claims, figures, runner, sets, tables
from suite.scores import Judge
from suite.sets import FAMILIES, SETS
from suite.solvers import SOLVERS
from suite.store import Results

PAGES = ("docs/benchmarks.md", "docs/paper.md")
_CHEAP = ["adaptive", "original", "slsqp", "nelder_mead"]
"""A family has its table once these have run it."""
_SLOW = ["pybobyqa", "nomad"]
"""These may have run the smallest problems alone."""
_GENERATED = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def draw_profiles(judge: Judge, set_names: list[str], folder: Path) -> None:
    """A figure for each set, and for each group of solvers that ran the same cases of it."""
    for name in set_names:
        for group in tables.comparable(judge, _present(judge), [name]):
            count = len(judge.shared(group, name))
            figures.profiles(judge, {name: group}, folder / f"{name}-{count}-cases.png")


def publish(results: Results, at_paper_budget: Results, root: Path) -> tuple[list[str], list[str]]:
    """Returns the names of the tables that were refreshed, and of those that were left."""
    judge = Judge({solver: results[solver] for solver in SOLVERS if solver in results})
    blocks = _blocks(judge)
    if at_paper_budget and "claims" in blocks:
        # The short runs of all the solvers still count toward f_L.
        short = {f"short {solver}": records for solver, records in judge.results.items()}
        blocks["claims_2000n"] = claims.table(Judge(at_paper_budget | short), only_tested=True)
    marked = []
    for path in (root / name for name in PAGES):
        page = path.read_text(encoding="utf-8")
        marked += [match[2] for match in _GENERATED.finditer(page)]
        path.write_text(fill(page, blocks), encoding="utf-8")
    return [n for n in marked if n in blocks], [n for n in marked if n not in blocks]


def fill(page: str, blocks: dict[str, str]) -> str:
    """Replace what stands between each `<!-- table: name -->` and the next `<!-- end -->`."""

    def refreshed(match: re.Match[str]) -> str:
        opening, name, closing = match.groups()
        return f"{opening}\n{blocks[name]}\n\n{closing}" if name in blocks else match[0]

    return _GENERATED.sub(refreshed, page)


def _finished(judge: Judge, family: str) -> list[str]:
    """The solvers that ran all their cases of a family."""
    if not any(judge.shared([], name) for name in FAMILIES[family]):
        return []  # which spares loading its problems
    jobs = runner.plan(_present(judge), sets.cases(family), None)
    lacking = {solver for solver, key in jobs if key not in judge.results[solver]}
    return [solver for solver in _present(judge) if solver not in lacking]


def _blocks(judge: Judge) -> dict[str, str]:
    blocks = {}
    for family, names in FAMILIES.items():
        fast = [solver for solver in _finished(judge, family) if solver not in _SLOW]
        if {*_CHEAP} <= set(fast):
            blocks[family] = tables.solved(judge, fast, list(names))
    if "more_wild" in blocks:
        blocks["losses"] = _losses(judge)
    if all({*claims.SOLVERS} <= set(_finished(judge, family)) for family in claims.FAMILY_NAMES):
        blocks["claims"] = claims.table(judge)
    return blocks


def _present(judge: Judge) -> list[str]:
    return [solver for solver in SOLVERS if solver in judge.results]


def _losses(judge: Judge) -> str:
    """Every set and budget at which another solver solves more cases than `adaptive`."""
    rows = [["Problems", "Budget", "Solver ahead", "Its share", "adaptive", "Cases"]]
    for name, problem_set in SETS.items():
        for field, budget in (("small_budget", "25(n + 1)"), ("large_budget", "100(n + 1)")):
            for solver in (other for other in SOLVERS if other != "adaptive_idle"):
                if keys := judge.shared([solver, "adaptive"], name):
                    shares = [getattr(judge.score(s, keys), field) for s in (solver, "adaptive")]
                    if shares[0] > shares[1]:
                        cells = [f"{number:.0f}" for number in (*shares, len(keys))]
                        rows.append([problem_set.title, budget, tables.label(solver), *cells])
    return tables.markdown(rows)
