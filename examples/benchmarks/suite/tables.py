"""Tables of scores, in Markdown that also reads well in a terminal."""

from suite.scores import Judge, Score
from suite.sets import SETS
from suite.solvers import SOLVERS


def label(solver: str) -> str:
    return SOLVERS[solver].label if solver in SOLVERS else solver


def markdown(rows: list[list[str]], *, padded: bool = True) -> str:
    widths = [max(3, *map(len, column)) if padded else 3 for column in zip(*rows, strict=True)]
    rule = ["-" * width for width in widths]
    lines = (map(str.ljust, row, widths) for row in [rows[0], rule, *rows[1:]])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def begin(titles: list[str]) -> None:
    """Print the head of a table whose rows are slow to come."""
    print(markdown([titles], padded=False))


def add(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def solved(judge: Judge, solvers: list[str], set_names: list[str]) -> str:
    """Percent solved at both budgets, on the cases that all of `solvers` ran."""
    shared = {name: keys for name in set_names if (keys := judge.shared(solvers, name))}
    everything = [key for keys in shared.values() for key in keys]
    titles = [SETS[name].title for name in shared]
    rows = [["Solver", *titles, "Mean", "Returned", "Stops at", "µs"]]
    for solver in solvers:
        scores = [judge.score(solver, keys) for keys in shared.values()]
        mean = Score.mean(scores)
        costs = (judge.stops_at(solver, everything), judge.own_microseconds(solver, everything))
        figures = (f"{figure:.0f}" for figure in (mean.returned, *costs))
        rows.append([label(solver), *map(pair, [*scores, mean]), *figures])
    counts = [str(len(keys)) for keys in [*shared.values(), everything]]
    return markdown([*rows, ["*Cases*", *counts, "", "", ""]])


def pair(score: Score) -> str:
    return f"{score.small_budget:.0f} / {score.large_budget:.0f}"


def comparable(judge: Judge, solvers: list[str], set_names: list[str]) -> list[list[str]]:
    """For each number of cases that some solver ran, the solvers that ran at least as many."""
    counts = {
        solver: sum(len(judge.shared([solver], name)) for name in set_names) for solver in solvers
    }
    groups = [
        [solver for solver in solvers if counts[solver] >= least]
        for least in sorted(set(counts.values()) - {0}, reverse=True)
    ]
    return [group for group in groups if any(judge.shared(group, name) for name in set_names)]


def unsolved(judge: Judge, solver: str, set_names: list[str]) -> str:
    rows = [[f"Unsolved by {label(solver)}", "n", "Reached", "Goal", "Evaluations", "Stop"]]
    keys = [key for name in set_names for key in judge.shared([solver], name)]
    for record in judge.records(solver, keys):
        if record.lowest > (goal := judge.goal(record)):
            numbers = (record.size, record.lowest, goal, record.evaluations)
            rows.append([record.key, *(f"{number:.6g}" for number in numbers), record.verdict])
    return markdown(rows)
