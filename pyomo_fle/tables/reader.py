"""From whatever the option `runs` was given to rows in the problem's variables."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pyomo_fle.core.guard import Guard
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.runs import Row, Runs
from pyomo_fle.core.wording import abridged
from pyomo_fle.tables import typed
from pyomo_fle.tables.cells import Notation, Unreadable, text_of
from pyomo_fle.tables.columns import FAILURE, Header, Wanted, header_in, loosely, wanted_by
from pyomo_fle.tables.files import sheets_in_file
from pyomo_fle.tables.sheet import MOST_ROWS, Cells, Sheet, refusal, sheet_in_memory, too_long

# The header must be among this many rows that are not empty.
_TOP_ROWS = 50
# Outside the brackets of an index.
_SEPARATOR = re.compile(r"[,;](?![^\[]*\])")
_NAMES_SHOWN = 20
_NO_CAUSE = ("", "0", "0.0", "false", "no", "none", "null", "nan", "na", "n/a", "ok", "-")
_SUMMARIES = ("total", "totals", "grandtotal", "subtotal", "sum", "average", "mean")


class _Body(NamedTuple):
    sheet: Sheet
    header: Header
    rows: Iterator[tuple[int, Cells]]
    """Those below the header that are not empty."""


def read_runs(source: Any, problem: Problem, tolerance: float) -> Runs:
    """Raises ValueError, with the row, the column and the remedy, rather than guess."""
    sheets = sheets_in_file(source) if isinstance(source, str) else [sheet_in_memory(source)]
    wanted = wanted_by(problem)
    body = _find_body(sheets, wanted)
    if body is None:
        return Runs()
    records = list(itertools.islice(body.rows, MOST_ROWS + 1))
    if len(records) > MOST_ROWS:
        raise too_long(body.sheet.title)
    _check_columns(body, wanted, problem)
    reader = _RowReader(body, records, wanted, problem)
    rows, left_out = [], Counter[str]()
    for number, cells in records:
        row = reader.read(number, cells)
        if isinstance(row, Row):
            rows.append(row)
        else:
            left_out[row] += 1
    notes = [f"Rows of `runs` left out {why}: {count}." for why, count in left_out.items()]
    if ignored := list(map(repr, body.header.ignored)):
        notes.append(f"Columns of `runs` that are ignored: {abridged(ignored, _NAMES_SHOWN)}.")
    return Runs(_as_meant(_without_answered(rows), problem, Guard(problem, tolerance)), notes)


def _find_body(sheets: Sequence[Sheet], wanted: Sequence[Wanted]) -> _Body | None:
    """The header is the row that names most of the Vars and outputs. None if all is empty."""
    found = []
    for sheet in sheets:
        # With a wrong separator, quotation marks may pair up wrongly too.
        with suppress(ValueError):
            for number, cells in itertools.islice(
                _filled(sheet), _TOP_ROWS if sheet.in_file else 1
            ):
                found.append((header_in(cells, wanted, sheet.separator), sheet, number))
    if not found:
        for sheet in sheets:
            list(_filled(sheet))  # Raises, if there are rows and none can be read.
        return None
    header, sheet, top = max(found, key=lambda each: _merit(*each[:2]))
    for rival, other, _ in found:
        if other.title != sheet.title and 0 < rival.score == header.score:
            cause = f"and {other.title} both have the columns of runs."
            raise refusal(sheet.title, f"{cause} Keep all runs on one sheet.")
    return _Body(sheet, header, (row for row in _filled(sheet) if row[0] > top))


def _merit(header: Header, sheet: Sheet) -> int:
    """Spaces cut a name out of `d [m],L [m]` too, but leave the real separator in the cells."""
    is_torn = sheet.separator == " " and any(map(_SEPARATOR.search, header.names))
    return 0 if is_torn else header.score


def _filled(sheet: Sheet) -> Iterator[tuple[int, Cells]]:
    return (row for row in sheet.rows if any(map(text_of, row[1])))


def _check_columns(body: _Body, wanted: Sequence[Wanted], problem: Problem) -> None:
    header, title = body.header, body.sheet.title
    for each, columns in header.columns.items():
        if len(columns) > 1 and not body.sheet.has_keys:
            places = " and ".join(str(column + 1) for column in columns)
            raise refusal(title, f"has {each.name!r} in the columns {places}. Keep only one.")
    missing = [each for each in wanted if each not in header.columns]
    inputs = _inputs_of(problem) if any(each.kind == "Var" for each in missing) else set()
    for each in missing:
        lookalike = header.lookalike(each)
        # A dict leaves out the outputs that it lacks so far.
        is_needed = each.kind == "output" and (lookalike or not body.sheet.has_keys)
        if is_needed or (each.kind == "Var" and each.name in inputs):
            names = abridged([repr(name[:40]) for name in header.names if name], _NAMES_SHOWN)
            remedy = f"Add a column named {each.name!r}, or rename the one that holds it."
            if lookalike:
                remedy = f"If {lookalike!r} holds it, in the model's units, rename that."
            cause = f"has no column for the {each.kind} {each.name!r}. Its columns are {names}."
            raise refusal(title, f"{cause} {remedy}")


def _inputs_of(problem: Problem) -> set[str]:
    """The Vars that reach a black box. A run holds for any value of the others."""
    # Imported on use, because it brings in SciPy.
    from pyomo_fle.core.algebra import passed_to_boxes

    return set(itertools.compress(problem.names, passed_to_boxes(problem.algebra())))


class _RowReader:
    def __init__(
        self,
        body: _Body,
        records: Sequence[tuple[int, Cells]],
        wanted: Sequence[Wanted],
        problem: Problem,
    ) -> None:
        self._header, self._sheet, self._problem = body.header, body.sheet, problem
        self._variables, self._outputs, self._settings = (
            [each for each in wanted if each.kind == kind] for kind in ("Var", "output", "setting")
        )
        numeric = [
            c for each, found in body.header.columns.items() if each is not FAILURE for c in found
        ]
        self._notation = Notation(
            lambda: (cells[c] for _, cells in records for c in numeric if c < len(cells)),
            body.sheet.separator,
        )
        self._last = records[-1][0] if records else 0

    def read(self, number: int, cells: Cells) -> Row | str:
        """The row, or why it is left out."""
        if self._is_remark(number, cells):
            return "as headings or remarks"
        if any(map(text_of, cells[len(self._header.names) :])):
            raise refusal(
                self._sheet.title,
                f"has {len(cells)} cells in row {number}, but {len(self._header.names)} in its "
                "header. Name each column, and put quotes around a cell that holds the separator, "
                "such as a number with a decimal comma.",
            )
        for setting in self._settings:
            if not self._has_todays_value(number, cells, setting):
                return f"because {setting.name!r} is not {self._problem.settings[setting.name]!r}"
        x = self._problem.start.copy()
        for index, variable in enumerate(self._variables):
            if variable in self._header.columns:
                x[index] = self._number(number, cells, variable)
        values = [self._value(number, cells, output) for output in self._outputs]
        outputs = np.array([value if isinstance(value, float) else math.nan for value in values])
        cause = text_of(self._cell(cells, FAILURE))
        causes = [cause] * (cause.casefold() not in _NO_CAUSE)
        causes += [value for value in values if isinstance(value, str)]
        failure = f"row {number} of `runs` says {causes[0]!r}" if causes else None
        return Row(f"row {number}", x, outputs, failure)

    def _is_remark(self, number: int, cells: Cells) -> bool:
        """Such as a line of units, a repeated header, a footnote, or a total at the foot."""
        if not self._sheet.in_file:
            return False
        texts = [text for text in map(text_of, cells) if text]
        if text_of(cells[0]).startswith("# "):
            return True
        if number == self._last and loosely(texts[0]).rstrip(":") in _SUMMARIES:
            return True
        for each in (*self._variables, *self._outputs):
            with suppress(Unreadable):
                if not isinstance(self._notation.read(self._cell(cells, each)), float):
                    continue
                return False
            if len(texts) > 1:
                return False
        return True

    def _has_todays_value(self, number: int, cells: Cells, setting: Wanted) -> bool:
        today, text = self._problem.settings[setting.name], text_of(self._cell(cells, setting))
        if not text or isinstance(today, str):
            return text in ("", str(today).strip())
        value = self._number(number, cells, setting)
        return abs(value - today) <= typed.rounding_of(value)

    def _cell(self, cells: Cells, wanted: Wanted) -> Any:
        for column in self._header.columns.get(wanted, ()):
            if column < len(cells) and cells[column] is not None:
                return cells[column]
        return None

    def _number(self, number: int, cells: Cells, wanted: Wanted) -> float:
        value = self._value(number, cells, wanted)
        if not isinstance(value, float):
            holds = "an empty cell" if value is None else repr(value[:40])
            raise self._refusal(number, wanted, f"{holds}. Give the value that the run had")
        return value

    def _value(self, number: int, cells: Cells, wanted: Wanted) -> float | str | None:
        try:
            return self._notation.read(self._cell(cells, wanted))
        except Unreadable as error:
            raise self._refusal(number, wanted, str(error)) from None

    def _refusal(self, number: int, wanted: Wanted, holds: str) -> ValueError:
        name = self._header.names[self._header.columns[wanted][0]]
        return refusal(self._sheet.title, f"has in row {number}, column {name!r}, {holds}.")


def _without_answered(rows: list[Row]) -> list[Row]:
    """A run without a result is over once another row gives the result for its point."""
    waiting, answered = defaultdict(list), set()
    for row in rows:
        if _is_waiting(row):
            waiting[typed.in_six_digits(row.x)].append(row)
    for row in rows if waiting else ():
        for other in () if _is_waiting(row) else waiting.get(typed.in_six_digits(row.x), ()):
            if typed.stands_for(row.x, other.x) or typed.stands_for(other.x, row.x):
                answered.add(other.place)
    return [row for row in rows if row.place not in answered]


def _is_waiting(row: Row) -> bool:
    return row.failure is None and bool(np.isnan(row.outputs).any())


def _as_meant(rows: list[Row], problem: Problem, guard: Guard) -> list[Row]:
    start = problem.written(problem.start)
    if not any(np.array_equal(row.x, start) for row in rows):
        rows = [row._replace(x=start) if typed.stands_for(row.x, start) else row for row in rows]
    return [row._replace(x=typed.made_allowed(row.x, problem, guard)) for row in rows]
