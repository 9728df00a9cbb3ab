"""The result of `compare`."""

import html
from collections.abc import Iterator, Sequence
from dataclasses import InitVar, dataclass
from typing import Any

from pyomo_fle.core.history import History
from pyomo_fle.core.plots import plot_solvers
from pyomo_fle.plugin.points import load

_NUMBER_FORMATS = {
    "objective": ".8g",
    "violation": ".2g",
    "evaluations": "d",
    "failures": "d",
    "seconds": ".2f",
}


@dataclass
class Row:
    """One solver's run. What that solver does not report is None."""

    solver: str
    termination: str
    message: str = ""
    objective: float | None = None
    violation: float | None = None
    evaluations: int | None = None
    failures: int | None = None
    seconds: float | None = None
    history: History | None = None
    # Not a field, or `pandas.DataFrame(comparison)` would copy the model with the Vars.
    solution: InitVar[Sequence[tuple[Any, float]]] = ()

    def __post_init__(self, solution: Sequence[tuple[Any, float]]) -> None:
        self._solution = list(solution)

    def load(self) -> None:
        """Write this row's solution into the model's Vars."""
        if not self._solution:
            raise ValueError(f"{self.solver!r} has no solution to load. {self.message}")
        load(self._solution)


class Comparison:
    """The rows, by position or by solver. It prints as a table, in a notebook too."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = tuple(rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __getitem__(self, key: int | str) -> Row:
        if not isinstance(key, str):
            return self._rows[key]
        by_solver = {row.solver: row for row in self._rows}
        if key not in by_solver:
            raise KeyError(f"No row is named {key!r}. The rows are {list(by_solver)}.")
        return by_solver[key]

    def plot(self, ax: Any = None) -> Any:
        """Draw each history's best value against evaluations, and return the Matplotlib axes."""
        return plot_solvers({row.solver: row.history._curve() for row in self if row.history}, ax)

    def __repr__(self) -> str:
        cells = [[_one_line(cell) for cell in line] for line in self._cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        aligns = [">" if title in _NUMBER_FORMATS else "<" for title in cells[0]]
        lines = ["  ".join(map("{:{}{}}".format, line, aligns, widths)).rstrip() for line in cells]
        notes = [_one_line(note) for note in self._notes()]
        return "\n".join([*lines, "", *notes] if notes else lines)

    def _repr_html_(self) -> str:
        header, *lines = self._cells()
        body = "".join(f"<tr>{_tagged('td', line)}</tr>" for line in lines)
        # The classes keep a notebook from reading text between dollar signs as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table><thead><tr>{_tagged('th', header)}</tr></thead><tbody>{body}</tbody></table>"
            f"{_tagged('p', self._notes())}</div>"
        )

    def _cells(self) -> list[list[str]]:
        formats = {"solver": "", "termination": "", **_NUMBER_FORMATS}
        if not any(row.violation for row in self):
            del formats["violation"]
        return [list(formats)] + [
            [
                "-" if getattr(row, name) is None else format(getattr(row, name), style)
                for name, style in formats.items()
            ]
            for row in self
        ]

    def _notes(self) -> list[str]:
        unusual = (row for row in self if row.termination != "optimal" and row.message)
        return [f"{row.solver}: {row.message}" for row in unusual]


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _tagged(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)
