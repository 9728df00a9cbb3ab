"""The sheets that a file may hold. Its content says what kind it is, and never its name."""

import codecs
import csv
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pyomo_fle.core.extras import import_extra
from pyomo_fle.tables.cells import UNCOMPUTED
from pyomo_fle.tables.sheet import Cells, Sheet, refusal

MOST_MEGABYTES = 100

_MOST_BYTES = MOST_MEGABYTES * 10**6
_SEPARATORS = ",;\t| "
_SAVE_AGAIN = "Save it as CSV or XLSX."
# UTF-32 comes first, since its mark begins like that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_OLD_OR_LOCKED_WORKBOOK = b"\xd0\xcf\x11\xe0"
_BYTES_SAMPLED = 1000
_CONTROL, _STRAY_CONTROLS = re.compile(r"[\0-\x08\x0e-\x1a]"), 3
_LINE = re.compile(r"([^\r\n]*)(?:\r*\n|\r|$)")
# An open quotation would swallow this line, with all the rows before it.
_LAST_LINE = "\ufeff"


def sheets_in_file(path: str) -> list[Sheet]:
    title = repr(path)
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise OSError(
            error.errno,
            f"The table {title} cannot be read: {error.strerror}. Give `runs` the path of a CSV "
            "or XLSX file. An empty one will do while there are no runs.",
        ) from None
    _check_size(title, len(data))
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(title, data)
    if data.startswith(_OLD_OR_LOCKED_WORKBOOK):
        raise refusal(title, f"is an XLS file, or has a password. {_SAVE_AGAIN}")
    # Files that were joined have a byte-order mark each, and old programs end one with Ctrl-Z.
    text = _decoded(title, data).replace("\ufeff", "").rstrip("\x1a\0")
    if len(_CONTROL.findall(text, 0, _BYTES_SAMPLED)) > _STRAY_CONTROLS:
        raise refusal(title, f"is not a text file. {_SAVE_AGAIN}")
    if text.startswith('{"format":"pyomo-fle journal"'):
        raise refusal(title, "is a journal. Give it as the option `journal`.")
    text = text.replace("\0", "\ufffd")
    return [Sheet(title, _Records(title, text, each), True, each) for each in _SEPARATORS]


def _check_size(title: str, size: int) -> None:
    if size > _MOST_BYTES:
        raise refusal(
            title, f"holds more than {MOST_MEGABYTES} MB. Keep the best and the latest runs."
        )


def _decoded(title: str, data: bytes) -> str:
    encodings = [name for name, marks in _MARKS.items() if data.startswith(marks)][:1]
    even, odd = (data[first:_BYTES_SAMPLED:2] for first in (0, 1))
    if not encodings and 2 * max(even.count(0), odd.count(0)) > len(even):
        encodings = ["utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"]
    for encoding in encodings or ("utf-8", "cp1252", "latin-1"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise refusal(title, f"is damaged {encodings[0].upper()} text. Save it again, as UTF-8.")


@dataclass(frozen=True)
class _Records:
    title: str
    text: str
    separator: str

    def __iter__(self) -> Iterator[tuple[int, Cells]]:
        lines: Iterator[str] = (line.group(1) + "\n" for line in _LINE.finditer(self.text))
        if self.separator == " ":
            # NumPy writes a # before the header, which is no column.
            lines = (" ".join(line.removeprefix("# ").split()) for line in lines)
        lines, number = itertools.chain(lines, [_LAST_LINE]), 0
        with suppress(csv.Error):
            for cells in csv.reader(lines, delimiter=self.separator, skipinitialspace=True):
                if cells == [_LAST_LINE]:
                    return
                if cells and cells[-1].endswith(_LAST_LINE):
                    break
                number += 1
                yield number, cells
        cause = "has a quotation mark that is never closed, or a cell that is far too long"
        raise refusal(self.title, f"{cause}, in row {number + 1}. Mend or delete that row.")


def _worksheets(title: str, data: bytes) -> list[Sheet]:
    openpyxl = import_extra("openpyxl", "xlsx", first="Save the table as CSV, or install it. ")
    try:
        _check_size(title, sum(part.file_size for part in _parts_of(data)))
        with warnings.catch_warnings():
            # They concern styles and extensions, which no number depends on.
            warnings.simplefilter("ignore")
            written, computed = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
                for values in (False, True)
            )
            return [
                Sheet(
                    f"{title}, sheet {sheet.title!r},", _rows_of(sheet, computed[sheet.title]), True
                )
                for sheet in written.worksheets
            ]
    except Exception as error:
        if isinstance(error, ValueError) and title in str(error):
            raise
        raise refusal(title, f"is no XLSX workbook that can be read. {_SAVE_AGAIN}") from error


def _parts_of(data: bytes) -> list[zipfile.ZipInfo]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return archive.infolist()


def _rows_of(written: Any, computed: Any) -> list[tuple[int, Cells]]:
    # Some programs state a sheet's size wrongly.
    written.reset_dimensions()
    rows = [list(cells) for cells in written.iter_rows(values_only=True)]
    if any(_is_formula(cell) for cells in rows for cell in cells):
        computed.reset_dimensions()
        for cells, results in zip(rows, computed.iter_rows(), strict=True):
            for column, result in enumerate(results):
                if _is_formula(cells[column]):
                    unknown = result.value is None and result.data_type == "n"
                    cells[column] = UNCOMPUTED if unknown else result.value
    return list(enumerate(rows, start=1))


def _is_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")
