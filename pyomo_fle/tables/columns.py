"""Which column holds which Var, output or setting."""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_fle.core.problem import Problem
from pyomo_fle.tables.cells import text_of
from pyomo_fle.tables.sheet import Cells

# A table that has all of these is a history, where `time` is the clock and no Param.
_OF_A_HISTORY = ("number", "step", "objective", "violation", "time", "failure")
_LIKENESS = 0.7


class Wanted(NamedTuple):
    kind: str
    """`Var`, `output`, `setting` or `failure`."""
    name: str
    spellings: tuple[str, ...]
    """The names that serve, the surest first."""


FAILURE = Wanted("failure", "failure", ("", "", "", "failure"))


def wanted_by(problem: Problem) -> list[Wanted]:
    shorts = [_short_name(problem, name) for name in problem.output_names]
    uses = Counter([*shorts, *problem.names, *problem.settings])
    return [
        *(Wanted("Var", name, (f"{name} (Var)", name, "", "")) for name in problem.names),
        *(
            Wanted("output", name, (f"{name} (output)", name, short * (uses[short] == 1), ""))
            for name, short in zip(problem.output_names, shorts, strict=True)
        ),
        *(Wanted("setting", name, ("", name, "", "")) for name in problem.settings),
        FAILURE,
    ]


def _short_name(problem: Problem, name: str) -> str:
    """`cost` for `plant.cost`."""
    prefixes = [f"{box.name}." for box in problem.program.boxes if box.output_names]
    return name.removeprefix(max(filter(name.startswith, prefixes), key=len, default=name))


def loosely(name: str) -> str:
    """The same for any letter case, spacing or quoting."""
    return re.sub(
        r"[\s_'\"#%]+|(?<=\w)-(?=[^\W\d])", "", unicodedata.normalize("NFKC", name)
    ).casefold()


@dataclass(eq=False)
class Header:
    names: list[str]
    columns: dict[Wanted, list[int]] = field(default_factory=dict)
    """For each thing that was found, the columns of its surest spelling."""

    @property
    def score(self) -> int:
        return sum(wanted.kind in ("Var", "output") for wanted in self.columns)

    @property
    def ignored(self) -> list[str]:
        taken = {column for columns in self.columns.values() for column in columns}
        return [name for column, name in enumerate(self.names) if name and column not in taken]

    def lookalike(self, wanted: Wanted) -> str | None:
        """An ignored column that may have been meant."""
        spellings = [loosely(each) for each in wanted.spellings[1:] if each]
        for name in self.ignored:
            # Units often follow a name, but they may not be the model's.
            bare = loosely(re.split(r"\s[(\[/]|\sin\s", name)[0])
            if difflib.get_close_matches(bare, spellings, cutoff=_LIKENESS):
                return name
        return None


def header_in(cells: Cells, wanted: Sequence[Wanted], separator: str | None) -> Header:
    names = list(map(text_of, cells))
    header = Header(list(_rejoined(names)) if separator == "," else names)
    free = dict(enumerate(header.names))
    if {name.casefold() for name in header.names} >= set(_OF_A_HISTORY):
        folded = [name.casefold() for name in header.names]
        # A Var called Time comes after the history's own columns.
        own = {name: folded.index(name) for name in _OF_A_HISTORY}
        own |= {name: header.names.index(name) for name in own if name in header.names}
        header.columns[FAILURE] = [own["failure"]]
        free = {column: name for column, name in free.items() if column not in own.values()}
    for rank in range(len(FAILURE.spellings)):
        for spelt in (str, loosely):
            _claim(header, free, wanted, rank, spelt)
    return header


def _claim(
    header: Header,
    free: dict[int, str],
    wanted: Sequence[Wanted],
    rank: int,
    spelt: Callable[[str], str],
) -> None:
    columns, claimants = defaultdict(list), defaultdict(list)
    for column, name in free.items():
        columns[spelt(name)].append(column)
    for each in wanted:
        if each not in header.columns and each.spellings[rank]:
            claimants[spelt(each.spellings[rank])].append(each)
    for name, (first, *rivals) in claimants.items():
        # A Var and an output may have the same name, and then the plain one is the Var's.
        if name in columns and (spelt is str or not rivals):
            header.columns[first] = columns[name]
            for column in columns[name]:
                del free[column]


def _rejoined(names: list[str]) -> Iterator[str]:
    """A header written without quotes has x[1,2] in two cells."""
    pending = ""
    for name in names:
        pending += name
        if pending.count("[") > pending.count("]"):
            pending += ","
        else:
            yield pending
            pending = ""
    yield from pending.split(",")[:-1]
