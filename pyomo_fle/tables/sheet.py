"""Cells in rows, whatever they were kept in."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from pyomo_fle.core.tabular import Tabular

MOST_ROWS = 250_000

Cells = Sequence[Any]


@dataclass(frozen=True, eq=False)
class Sheet:
    """One reading of a source. A file may have several, and the header tells which is meant."""

    title: str
    """For messages, such as `'runs.csv'`."""
    rows: Iterable[tuple[int, Cells]]
    """Each with the number that the user knows it by. The header is among them.

    They can be gone through more than once.
    """
    in_file: bool = False
    """Only there may titles and remarks stand among the runs."""
    separator: str | None = None
    has_keys: bool = False
    """Whether each row was a dict, which may leave out what it lacks."""


def refusal(title: str, cause: str) -> ValueError:
    return ValueError(f"The table {title} {cause}")


def too_long(title: str) -> ValueError:
    return refusal(title, f"has more than {MOST_ROWS:,} rows. Keep the best and the latest.")


def sheet_in_memory(source: Any) -> Sheet:
    """A history, a DataFrame, a dict of columns or a list of dicts. Rows count from 1."""
    title = "in `runs`"
    if isinstance(source, Tabular):
        source = source.to_dict()
    if isinstance(source, Mapping):
        return _of_columns(title, list(source), list(source.values()))
    if hasattr(source, "itertuples"):
        return _of_frame(title, source)
    if hasattr(source, "columns"):
        return _of_columns(title, list(source.columns), [source[name] for name in source.columns])
    records = list(islice(source, MOST_ROWS + 1))
    if len(records) > MOST_ROWS:
        raise too_long(title)
    for number, record in enumerate(records, start=1):
        if not isinstance(record, Mapping):
            cause = f"has a {type(record).__name__} as row {number}. Give each run as a dict."
            raise refusal(title, cause)
    header = list(dict.fromkeys(name for record in records for name in record))
    rows = ([record.get(name) for name in header] for record in records)
    return Sheet(title, [(0, header), *enumerate(rows, start=1)], has_keys=True)


def _of_frame(title: str, frame: Any) -> Sheet:
    if len(frame) > MOST_ROWS:
        raise too_long(title)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    # pandas has several kinds of missing value.
    cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    return Sheet(title, [(0, list(frame.columns)), *enumerate(cells, start=1)])


def _of_columns(title: str, header: list[Any], columns: list[Any]) -> Sheet:
    for name, column in zip(header, columns, strict=True):
        if isinstance(column, str | Mapping) or not hasattr(column, "__len__"):
            raise refusal(
                title,
                f"has a {type(column).__name__} as the column {name!r}. Give each column as a "
                "list, or give a list with a dict for each run.",
            )
        if len(column) > MOST_ROWS:
            raise too_long(title)
        if len(column) != len(columns[0]):
            raise refusal(
                title,
                f"has {len(columns[0])} rows in the column {header[0]!r}, but {len(column)} in "
                f"{name!r}. Write None where a run has no result yet.",
            )
    return Sheet(title, [(0, header), *enumerate(zip(*columns, strict=True), start=1)])
