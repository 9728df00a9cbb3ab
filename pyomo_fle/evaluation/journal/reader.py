"""Reading a journal in one pass, and mending its end."""

import logging
from collections.abc import Iterator

from pyomo_fle.evaluation.journal import lines
from pyomo_fle.evaluation.journal.file import LineFile
from pyomo_fle.evaluation.journal.identity import check_header
from pyomo_fle.evaluation.journal.lines import Record

logger = logging.getLogger("pyomo_fle")

Span = tuple[int, int]
"""A line's offset and length."""

_ENDINGS = (b"\n", b"\r")


def read_records(file: LineFile, header: Record) -> Iterator[tuple[Record, Span]]:
    """The sound records after the header. Once all are read, the file is ready for more."""
    has_header, unterminated, torn_at = False, False, None
    damaged: list[int] = []
    for number, (offset, raw) in enumerate(file.lines(), start=1):
        line, unterminated = lines.trimmed(raw), not raw.endswith(_ENDINGS)
        record = lines.decode(line)
        if record is None and unterminated and (has_header or _is_torn_header(line, header)):
            torn_at = offset
        elif not line:
            continue
        elif not has_header:
            check_header(file.path, line, header)
            has_header = True
        elif record is None:
            damaged.append(number)
        else:
            yield record, (offset, len(raw))
    if torn_at is not None:
        file.cut(torn_at)
    elif unterminated:
        file.append(b"\n")
    if not has_header:
        file.append(lines.encode(header))
    if damaged:
        logger.warning(
            "The journal %r has %d damaged line(s), the first being line %d. They are skipped, "
            "and their points are evaluated again if needed. Delete them to end this warning.",
            file.path,
            len(damaged),
            damaged[0],
        )


def _is_torn_header(line: bytes, header: Record) -> bool:
    return lines.encode(header).startswith(line)
