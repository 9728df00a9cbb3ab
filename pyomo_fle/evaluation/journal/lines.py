"""The journal's lines: JSON objects in ASCII, each closed by its own checksum."""

import json
import math
import zlib
from typing import Any

Record = dict[str, Any]

FORMAT = "pyomo-fle journal"
VERSION = 1
OPENING = f'{{"format":"{FORMAT}"'.encode()
"""How every journal begins."""

_SEAL = b',"crc":"%08x"}'
_SEAL_LENGTH = len(_SEAL % 0)
_UTF8_BOM = b"\xef\xbb\xbf"


def encode(record: Record) -> bytes:
    body = json.dumps(record, separators=(",", ":"), allow_nan=False).encode()[:-1]
    return body + _SEAL % zlib.crc32(body) + b"\n"


def trimmed(line: bytes) -> bytes:
    """Without what editors add."""
    return line.removeprefix(_UTF8_BOM).strip()


def decode(line: bytes) -> Record | None:
    """The record in a trimmed line, or None if the line is damaged."""
    body, seal = line[:-_SEAL_LENGTH], line[-_SEAL_LENGTH:]
    return unchecked(line) if seal == _SEAL % zlib.crc32(body) else None


def unchecked(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def to_json(argument: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if type(argument) is float and not math.isfinite(argument):
        return {"number": repr(argument)}
    return argument


def from_json(item: Any) -> Any:
    return float(item["number"]) if type(item) is dict and "number" in item else item
