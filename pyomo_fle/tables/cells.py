"""What a cell says: nothing, a number, or some other text. A doubtful number is never guessed."""

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

UNCOMPUTED = object()
"""A formula that was saved without its value."""

_TRUTHS = {"true": 1.0, "false": 0.0}
# For each decimal mark: plain numbers, and those with groups of thousands.
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?:\d+[{mark}]?\d*|[{mark}]\d+"
        rf"|[1-9]\d{{0,2}}(?:[{other} ']\d{{2}})*(?:[{other} ']\d{{3}})+(?:[{mark}]\d*)?)"
        r"(?:[ed][+-]?\d+)?",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A number with a unit, a currency or a bracket, a range or a date. Not so the 1.#INF of Windows.
_NEARLY_A_NUMBER = re.compile(r"(?:[^\w#]|[A-Z]{3} (?=\d))*\d(?!\.#)")
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None})
_LONGEST_NUMBER = 100


class Unreadable(ValueError):
    """Its message says what the cell holds, and what to do about it."""


def text_of(cell: Any) -> str:
    """Without what spreadsheets add to keep a cell as text."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    text = str(cell).strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    return text[1:].removesuffix("'").strip() if text.startswith("'") else text


class Notation:
    """How one table writes numbers. Its other cells decide whether 1,234 is a little or a lot."""

    def __init__(self, cells: Callable[[], Iterable[Any]], separator: str | None) -> None:
        self._cells, self._separator = cells, separator

    def read(self, cell: Any) -> float | str | None:
        """A finite number, other text, or None for an empty cell."""
        if cell is None:
            return None
        if isinstance(cell, str):
            return self._read_text(text_of(cell))
        if cell is UNCOMPUTED:
            raise Unreadable("a formula without a value. Open the file in a spreadsheet, and save")
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            raise Unreadable(f"the date or time {cell}. Format the cell as a number, and retype it")
        try:
            number = float(cell)
        except (TypeError, ValueError, OverflowError):
            raise Unreadable(f"an object of type {type(cell).__name__}. Give a number") from None
        return None if math.isnan(number) else number if math.isfinite(number) else str(number)

    def _read_text(self, text: str) -> float | str | None:
        if not text:
            return None
        if text[-4:-3] != ".":
            try:
                number = float(text)
            except ValueError:
                pass
            else:
                return number if math.isfinite(number) else text
        plain = _plain(text)
        if _TWO_READINGS.fullmatch(plain):
            return _number(plain, self._mark_for(plain))
        if marks := _marks_in(plain):
            number = _number(plain, marks[0])
            return number if math.isfinite(number) else text
        if _NEARLY_A_NUMBER.match(plain):
            raise Unreadable(
                f"{text[:_LONGEST_NUMBER]!r}, which is not a plain number. Write the number alone, "
                "in the model's units, or a word such as failed"
            )
        return _TRUTHS.get(plain.lower(), text)

    def _mark_for(self, text: str) -> str:
        own, shown = text[-4], self._marks_shown
        usual = "," if self._separator == ";" else "."
        if shown == {own} or (own == usual and not shown):
            return own
        # Only a table that groups thousands elsewhere, or quotes them between commas, does so here.
        if len(shown) == 1 and (self._groups_with(own) or own == self._separator):
            return next(iter(shown))
        whole, fraction = text.split(own)
        raise Unreadable(
            f"{text!r}, in which {own!r} may mark decimals or thousands. Write {whole}{fraction} "
            f"or {whole}{own}{fraction}0, or save the table as XLSX"
        )

    def _groups_with(self, mark: str) -> bool:
        return any(mark in text and marks != [mark] for text, marks in self._evidence)

    @cached_property
    def _marks_shown(self) -> set[str]:
        return {marks[0] for _, marks in self._evidence}

    @cached_property
    def _evidence(self) -> list[tuple[str, list[str]]]:
        """The cells that are numbers with only one of the two decimal marks."""
        texts = (_plain(text_of(cell)) for cell in self._cells() if isinstance(cell, str))
        return [(text, marks) for text in texts if len(marks := _marks_in(text)) == 1]


def _plain(text: str) -> str:
    # The compatibility form would make 10² into 102.
    if any(unicodedata.category(character) == "No" for character in text):
        return text
    return unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)


def _marks_in(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    if len(text) > _LONGEST_NUMBER:
        return []
    return [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text)]


def _number(text: str, mark: str) -> float:
    bare = re.sub(rf"[^\d{mark}eEdD+-]", "", text)
    return float(bare.replace(mark, ".").lower().replace("d", "e"))
