"""Refreshes the tables and figures of docs/benchmarks.md from the cached runs."""

import re
from pathlib import Path

from suite import claims, figures, tables
from suite.scores import Judge, Score
from suite.sets import FAMILIES, SETS
from suite.solvers import SOLVERS
from suite.store import Results

_HEADLINE = ["adaptive", "original", "cobyqa", "pybobyqa", "ipopt"]
_LEAST_COVERAGE = 0.8
_GENERATED = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def draw_profiles(judge: Judge, set_names: list[str], folder: Path) -> None:
    """A figure for each set, and for each group of solvers that ran the same cases of it."""
    for name in set_names:
        for group in tables.comparable(judge, _present(judge), [name]):
            count = len(judge.shared(group, name))
            figures.profiles(judge, {name: group}, folder / f"{name}-{count}-cases.png")


def publish(results: Results, at_paper_budget: Results, root: Path) -> None:
    judge = Judge({solver: results[solver] for solver in SOLVERS})
    folder = root / "docs" / "figures"
    panels = [
        ("Moré-Wild, six regimes", "more_wild", _HEADLINE),
        ("Their subset with NOMAD", "more_wild", [*_HEADLINE, "nomad"]),
        ("CUTEst with a simulator's faults", "carry_over", _HEADLINE),
    ]
    figures.headline(judge, panels, folder / "headline.png")
    for family in ("more_wild", "cutest"):
        groups = {name: _broad(judge, name) for name in FAMILIES[family]}
        figures.profiles(judge, groups, folder / f"profiles-{family.replace('_', '-')}.png")
    blocks = _blocks(judge)
    if at_paper_budget:
        # The short runs of all the solvers still count toward f_L.
        short = {f"short {solver}": records for solver, records in judge.results.items()}
        blocks["claims_2000n"] = claims.table(Judge(at_paper_budget | short), only_tested=True)
    for page in (root / "docs" / "benchmarks.md", root / "README.md"):
        page.write_text(fill(page.read_text(encoding="utf-8"), blocks), encoding="utf-8")


def fill(page: str, blocks: dict[str, str]) -> str:
    """Replace what stands between each `<!-- table: name -->` and the next `<!-- end -->`."""

    def refreshed(match: re.Match[str]) -> str:
        opening, name, closing = match.groups()
        return f"{opening}\n{blocks[name]}\n\n{closing}" if name in blocks else match[0]

    return _GENERATED.sub(refreshed, page)


def _blocks(judge: Judge) -> dict[str, str]:
    everyone = list(SOLVERS)
    fast = [solver for solver in everyone if solver != "nomad"]
    regimes, faults = list(FAMILIES["more_wild"]), list(FAMILIES["carry_over"])
    return {
        "headline": _headline(judge),
        "more_wild": tables.solved(judge, fast, regimes),
        "more_wild_nomad": tables.solved(judge, [*_HEADLINE, "nomad"], regimes),
        "carry_over": tables.solved(judge, fast, faults),
        "carry_over_nomad": tables.solved(judge, [*_HEADLINE, "nomad"], faults),
        "cutest": _cutest(judge),
        "losses": _losses(judge),
        "claims": claims.table(judge),
    }


def _present(judge: Judge) -> list[str]:
    return [solver for solver in SOLVERS if solver in judge.results]


def _broad(judge: Judge, set_name: str) -> list[str]:
    """The solvers that ran most of a set."""
    least = _LEAST_COVERAGE * len(judge.shared([], set_name))
    return [solver for solver in SOLVERS if len(judge.shared([solver], set_name)) >= least]


def _headline(judge: Judge) -> str:
    """A row for each regime, since NOMAD's subset needs a column of `adaptive` beside it."""
    groups = (_HEADLINE, ["adaptive", "nomad"])
    subset = judge.shared(groups[1], "smooth")
    note = f", n ≤ {max(record.size for record in judge.records('nomad', subset))}"
    rows = [
        ["Problems", *map(tables.label, groups[0]), *(tables.label(s) + note for s in groups[1])]
    ]
    scores = {
        SETS[name].title: [
            judge.score(solver, judge.shared(group, name)) for group in groups for solver in group
        ]
        for name in FAMILIES["more_wild"]
    }
    scores["Mean"] = [Score.mean(column) for column in zip(*scores.values(), strict=True)]
    return tables.markdown(
        rows + [[title, *map(tables.pair, row)] for title, row in scores.items()]
    )


def _cutest(judge: Judge) -> str:
    """A column for each group of solvers that ran the same cases of a set."""
    columns = [
        (name, group, judge.shared(group, name))
        for name in FAMILIES["cutest"]
        for group in tables.comparable(judge, list(SOLVERS), [name])
    ]
    rows = [["Solver", *(f"{SETS[name].title}, {len(keys)} cases" for name, _, keys in columns)]]
    for solver in SOLVERS:
        cells = [
            tables.pair(judge.score(solver, keys)) if solver in group else ""
            for _, group, keys in columns
        ]
        rows.append([tables.label(solver), *cells])
    return tables.markdown(rows)


def _losses(judge: Judge) -> str:
    """Every set and budget at which another solver solves more cases than `adaptive`."""
    rows = [["Problems", "Budget", "Solver ahead", "Its share", "adaptive", "Cases"]]
    for name, problem_set in SETS.items():
        for field, budget in (("small_budget", "25(n + 1)"), ("large_budget", "100(n + 1)")):
            for solver in SOLVERS:
                if keys := judge.shared([solver, "adaptive"], name):
                    shares = [getattr(judge.score(s, keys), field) for s in (solver, "adaptive")]
                    if shares[0] > shares[1]:
                        cells = [f"{number:.0f}" for number in (*shares, len(keys))]
                        rows.append([problem_set.title, budget, tables.label(solver), *cells])
    return tables.markdown(rows)
