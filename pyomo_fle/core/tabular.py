"""Results that can be had as named columns, or as a CSV file."""

import csv
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Tabular(ABC):
    def to_dict(self) -> dict[str, list[Any]]:
        """The columns by name, as `pandas.DataFrame` takes them."""
        header, rows = self._header(), list(self._rows())
        return {name: [row[column] for row in rows] for column, name in enumerate(header)}

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows in UTF-8, with exact floats."""
        with open(path, "w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, self._header()))
            writer.writerows(map(_cell, row) for row in self._rows())

    @abstractmethod
    def _header(self) -> list[str]: ...

    @abstractmethod
    def _rows(self) -> Iterator[list[Any]]: ...


def header_of(groups: Mapping[str, Iterable[str]]) -> list[str]:
    """The names of each kind in turn. One that is taken gets its kind as a suffix."""
    header: dict[str, None] = {}
    for kind, names in groups.items():
        for name in names:
            while name in header:
                name = f"{name} ({kind})"
            header[name] = None
    return list(header)


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value
    return None if isinstance(value, float) and math.isnan(value) else value
