"""HTML in which every plain string is text, and numbers as people read them."""

import datetime
import html
import math
import re
from collections.abc import Iterable, Sequence

# They would be dropped, break a plot's XML, or turn the text after them around.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_ROWS_SHOWN, _MOST_ROWS = 25, 1000


class Html(str):
    """Markup, which is not escaped again."""


class Number(Html):
    """A table aligns it to the right."""


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text.replace("\r\n", "\n"))


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(p if isinstance(p, Html) else html.escape(printable(p)) for p in parts))


def tag(name: str, *parts: str, kind: str = "", style: str = "") -> Html:
    given = {"class": kind, "style": style}.items()
    attributes = "".join(f' {key}="{html.escape(value)}"' for key, value in given if value)
    return Html(f"<{name}{attributes}>{joined(parts)}</{name}>")


def paragraph(*parts: str) -> Html:
    return tag("p", *parts)


def aside(*parts: str) -> Html:
    return tag("p", *parts, kind="aside")


def folded(summary: str, *parts: str) -> Html:
    return tag("details", tag("summary", summary), *parts)


def section(title: str, *parts: str) -> Html:
    return tag("section", tag("h2", title), *parts)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Html:
    """The rows beyond a screenful are folded away."""
    first, rest = rows[:_ROWS_SHOWN], rows[_ROWS_SHOWN:_MOST_ROWS]
    parts = [_table(header, first)]
    if rest:
        parts.append(folded(f"{len(rest):,} more", _table(header, rest)))
    if len(rows) > _MOST_ROWS:
        parts.append(aside(f"Another {len(rows) - _MOST_ROWS:,} are left out."))
    return joined(parts)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Html:
    kinds = [
        "number" * any(isinstance(row[column], Number) for row in rows)
        for column in range(len(header))
    ]

    def line(name: str, cells: Sequence[str]) -> Html:
        return tag("tr", *(tag(name, cell, kind=k) for cell, k in zip(cells, kinds, strict=True)))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", header)), body), kind="scroll")


def number(value: float, digits: int = 6) -> Number:
    """Empty for what is missing or infinite, such as a bound."""
    if not math.isfinite(value):
        return Number()
    rounded = float(f"{value:.{digits}g}") + 0.0
    return Number(f"{rounded:.15g}" if 1 <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}")


def count(value: int) -> Number:
    return Number(f"{value:,}")


def counted(value: int, noun: str) -> str:
    return f"{value:,} {noun}{'s' * (value != 1)}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{number(seconds, 2)} s"


def moment(timestamp: float) -> str:
    utc = datetime.datetime.fromtimestamp(timestamp, datetime.timezone.utc)
    return utc.astimezone().strftime("%Y-%m-%d %H:%M %Z")
