"""One canonical key for a call, shared by the cache and the journal.

A key depends on the box's name and on the values of its arguments, and on nothing else: not on
the site, the process or the identity of objects. `2` and `2.0` are equal, as are `0.0` and `-0.0`.
"""

import json
import numbers
import os
import pickle
import struct
from collections.abc import Callable, Mapping, Sequence, Set
from hashlib import blake2b
from typing import Any

import numpy as np

from pyomo_fle.core.program import Arguments, CallSite, Program, Vector
from pyomo_fle.evaluation.calls import dry_run

Key = bytes

_KEY_BYTES = 16
_LARGEST_EXACT_INTEGER = 2**53
_NEGATIVE_ZERO = struct.pack("<d", -0.0)


class Indescribable(ValueError):
    """An object that could not be recognised in another process."""


def digest(data: bytes) -> Key:
    return blake2b(data, digest_size=_KEY_BYTES).digest()


def describe(value: Any) -> Any:
    """The value as JSON holds it: itself if it is a number, text or None, else its digest."""
    if isinstance(value, numbers.Integral):
        return float(value) if abs(int(value)) <= _LARGEST_EXACT_INTEGER else int(value)
    if isinstance(value, float | np.floating):
        return float(value) + 0.0
    if value is None or isinstance(value, str):
        return value
    return {"type": type(value).__name__, "digest": digest(_content(value)).hex()}


def _content(value: Any) -> bytes:
    if isinstance(value, os.PathLike):
        return os.fsencode(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    if isinstance(value, Mapping):
        return _text([describe(item) for item in value.items()])
    if isinstance(value, Set):
        return b"".join(sorted(_text(describe(item)) for item in value))
    if isinstance(value, list | tuple):
        return _text([describe(item) for item in value])
    try:
        return pickle.dumps(value, protocol=4)
    except Exception as error:
        raise Indescribable(f"{type(value).__name__} object that cannot be pickled") from error


def _text(described: Any) -> bytes:
    return json.dumps(described, sort_keys=True).encode()


def _describe_or_identify(value: Any) -> Any:
    try:
        return describe(value)
    except Indescribable:
        return {"identity": id(value)}


def with_floats(site: CallSite, arguments: Arguments) -> list[Any]:
    """An integer Var arrives as an `int`, yet stands for the float that was searched."""
    plain = list(arguments)
    for position in site.varying:
        plain[position] = float(plain[position])
    return plain


def _layout(box: str, described: Sequence[Any]) -> tuple[bytes, list[float]]:
    """Split a call into the text of all but its floats, and its floats with zeros in the gaps."""
    others = [(at, item) for at, item in enumerate(described) if type(item) is not float]
    return _text([box, others]), [item if type(item) is float else 0.0 for item in described]


def key_of(box: str, described: Sequence[Any]) -> Key:
    prefix, floats = _layout(box, described)
    return digest(prefix + struct.pack(f"<{len(floats)}d", *(item + 0.0 for item in floats)))


class Keys:
    """`key_of` for a program's calls, made fast by describing each site's constants only once."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._encoders: dict[int, Callable[[Arguments], Key]] = {}

    def of(self, site: int, arguments: Arguments) -> Key:
        encoder = self._encoders.get(site)
        if encoder is None:
            encoder = self._encoders[site] = self._encoder(self._program.sites[site], arguments)
        return encoder(arguments)

    def _encoder(self, site: CallSite, first: Arguments) -> Callable[[Arguments], Key]:
        described = [_describe_or_identify(argument) for argument in with_floats(site, first)]
        prefix, constants = _layout(self._program.boxes[site.box].name, described)
        pack = struct.Struct(f"<{len(first)}d").pack
        all_floats = all(type(item) is float for item in described)

        def encode(arguments: Arguments) -> Key:
            floats: Sequence[float] = arguments
            if not all_floats:
                floats = constants.copy()
                for position in site.varying:
                    floats[position] = arguments[position]
            packed = pack(*floats)
            if _NEGATIVE_ZERO in packed:
                packed = pack(*[item + 0.0 for item in floats])
            return blake2b(prefix + packed, digest_size=_KEY_BYTES).digest()

        return encode


def place_key(x: Vector) -> Key:
    return digest((x + 0.0).tobytes())


def point_key(program: Program, keys: Keys, x: Vector) -> Key:
    """Stands for all calls at a point, for when it is not known which of them went wrong."""
    calls, _ = dry_run(program, x)
    parts = [keys.of(call.site, call.arguments) for call in calls]
    return digest(b"".join([(x + 0.0).astype("<f8").tobytes(), *parts]))
