"""Refreshes those tables and figures of the docs for which the cached runs suffice."""

import re
from pathlib import Path

from suite import claims, figures, runner, sets, tables
from suite.scores import Judge, Score
from suite.sets import FAMILIES, SETS
from suite.solvers import SOLVERS
from suite.store import Results

PAGES = ("README.md", "docs/benchmarks.md", "docs/paper.md")
_CHEAP = ["adaptive", "original", "slsqp", "nelder_mead"]
"""A family has its table once these have run it."""
_HEADLINE = ["adaptive", "adaptive_idle", "original", "cobyqa", "pybobyqa", "slsqp", "ipopt"]
_SLOW = ["pybobyqa", "nomad"]
"""These may have run the smallest problems alone."""
_SMALLEST = SOLVERS["nomad"].largest_size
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
    if "headline" in blocks:
        _draw(judge, root / "docs" / "figures")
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


def _finished(judge: Judge, family: str, largest_size: int | None = None) -> list[str]:
    """The solvers that ran all their cases of a family."""
    if not any(judge.shared([], name) for name in FAMILIES[family]):
        return []  # which spares loading its problems
    jobs = runner.plan(_present(judge), sets.cases(family), largest_size)
    lacking = {solver for solver, key in jobs if key not in judge.results[solver]}
    return [solver for solver in _present(judge) if solver not in lacking]


def _can_compare(judge: Judge, family: str) -> bool:
    finished = _finished(judge, family)
    finished += [solver for solver in _finished(judge, family, _SMALLEST) if solver in _SLOW]
    return {*_HEADLINE, *_SLOW} <= set(finished)


def _leading(judge: Judge, family: str) -> list[str]:
    finished = _finished(judge, family)
    return [solver for solver in _HEADLINE if solver in finished]


def _draw(judge: Judge, folder: Path) -> None:
    leading = _leading(judge, "more_wild")
    panels = [
        ("Moré-Wild, six regimes", "more_wild", leading),
        ("Their subset with NOMAD", "more_wild", [*_HEADLINE, "nomad"]),
    ]
    figures.headline(judge, panels, folder / "headline.png")
    groups = dict.fromkeys(FAMILIES["more_wild"], leading)
    figures.profiles(judge, groups, folder / "profiles-more-wild.png")


def _blocks(judge: Judge) -> dict[str, str]:
    blocks = {}
    for family, names in FAMILIES.items():
        fast = [solver for solver in _finished(judge, family) if solver not in _SLOW]
        if {*_CHEAP} <= set(fast):
            blocks[family] = tables.solved(judge, fast, list(names))
    if _can_compare(judge, "more_wild"):
        regimes = list(FAMILIES["more_wild"])
        blocks["more_wild_nomad"] = tables.solved(judge, [*_HEADLINE, "nomad"], regimes)
        blocks |= {"headline": _headline(judge), "losses": _losses(judge)}
    if all({*claims.SOLVERS} <= set(_finished(judge, family)) for family in claims.FAMILY_NAMES):
        blocks["claims"] = claims.table(judge)
    return blocks


def _present(judge: Judge) -> list[str]:
    return [solver for solver in SOLVERS if solver in judge.results]


def _headline(judge: Judge) -> str:
    """A row for each regime, since the slow peers' subset needs a column of `adaptive` too."""
    leading, regimes = _leading(judge, "more_wild"), FAMILIES["more_wild"]
    on_subset = ["adaptive", *(solver for solver in _SLOW if solver not in leading)]
    columns = [
        (solver, {name: judge.shared(group, name) for name in regimes})
        for group in (leading, on_subset)
        for solver in group
    ]
    titles = [f"{tables.label(solver)}, n ≤ {_SMALLEST}" for solver in on_subset]
    rows = [["Problems", *map(tables.label, leading), *titles]]
    scores = {
        SETS[name].title: [judge.score(solver, keys[name]) for solver, keys in columns]
        for name in regimes
    }
    scores["Mean"] = [Score.mean(column) for column in zip(*scores.values(), strict=True)]
    rows += [[title, *map(tables.pair, row)] for title, row in scores.items()]
    for title, names in (("Stops at, smooth", regimes[:1]), ("Stops at, noisy", regimes[2:])):
        stops = (judge.stops_at(s, [k for n in names for k in keys[n]]) for s, keys in columns)
        rows.append([title, *(f"{stop:.0f}(n + 1)" for stop in stops)])
    return tables.markdown(rows)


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
