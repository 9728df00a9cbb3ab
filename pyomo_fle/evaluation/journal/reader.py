"""Reading the lines of a journal that this process has not read yet, and mending its end."""

import logging
import os

from pyomo_fle.evaluation.journal import lines
from pyomo_fle.evaluation.journal.file import LineFile
from pyomo_fle.evaluation.journal.identity import check_header
from pyomo_fle.evaluation.journal.index import Index, Span
from pyomo_fle.evaluation.journal.lines import Record

logger = logging.getLogger("pyomo_fle")

_ENDINGS = (b"\n", b"\r")
# A script may take turns among a few journals.
_INDICES_KEPT = 4
_indices: dict[str, Index] = {}


def read_index(file: LineFile, header: Record) -> Index:
    """Of all sound records. Afterwards the file is ready for more."""
    path = os.path.realpath(file.path)
    index = _indices.pop(path, None)
    if index is None or file.checksum(0, index.size) != index.checksum:
        index = Index()
    if index.header is not None:
        check_header(file.path, index.header, header)
    _read_on(file, index, header)
    size = file.size()
    index.size, index.checksum = size, file.checksum(index.size, size, index.checksum)
    _indices[path] = index
    for oldest in list(_indices)[:-_INDICES_KEPT]:
        _indices.pop(oldest, None)
    if index.damaged:
        logger.warning(
            "The journal %r has %d damaged line(s), the first being line %d. They are skipped, "
            "and their points are evaluated again if needed. Delete them to end this warning.",
            file.path,
            len(index.damaged),
            index.damaged[0],
        )
    return index


def _read_on(file: LineFile, index: Index, header: Record) -> None:
    unterminated, torn_at = False, None
    for offset, raw in file.lines(index.size):
        line, unterminated = lines.trimmed(raw), not raw.endswith(_ENDINGS)
        record = lines.decode(line)
        if record is None and unterminated and (index.header or _is_torn_header(line, header)):
            torn_at = offset
            continue
        index.line_count += 1
        if not line:
            continue
        if index.header is None:
            check_header(file.path, line, header)
            index.header = line
        elif record is None:
            index.damaged.append(index.line_count)
        else:
            index.add(record, Span(offset, len(raw)))
    if torn_at is not None:
        file.cut(torn_at)
    elif unterminated:
        file.append(b"\n")
    if index.header is None:
        file.append(lines.encode(header))
        index.header, index.line_count = lines.trimmed(lines.encode(header)), index.line_count + 1


def _is_torn_header(line: bytes, header: Record) -> bool:
    return lines.encode(header).startswith(line)
