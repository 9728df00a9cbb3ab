"""What a journal knows a program by: all that the user declared and that bears on its results."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pyomo_fle.external.readings import Match
from pyomo_fle.external.runner import Runner
from pyomo_fle.model.callables import origin_of

_DIGEST_BYTES = 6
_CHUNK_BYTES = 1 << 20


def identity_of(runner: Runner, given_command: Sequence[str]) -> str:
    """A digest of each part, so that a refusal shows which one has changed.

    Paths count as they were given, so a project can move along with its journal.
    """
    templates = [
        (name, template.encoding, [str(piece) for piece in template.pieces])
        for name, template in sorted(runner.templates.items())
    ]
    outputs = [
        (name, r.file, r.pattern.pattern, r.pattern.flags)
        if isinstance(r, Match)
        else (name, origin_of(r))
        for name, r in runner.readings.items()
    ]
    parts = {
        "command": [ascii((list(given_command), runner.stdin)).encode()],
        "templates": [ascii(templates).encode()],
        "files": _contents(runner),
        "outputs": [ascii(outputs).encode()],
    }
    return ", ".join(f"{part} {_digest(chunks)}" for part, chunks in parts.items())


def _contents(runner: Runner) -> Iterator[bytes]:
    for name, source in sorted(runner.files.items()):
        for path in sorted(source.rglob("*")) if source.is_dir() else [source]:
            inner = Path(name, path.relative_to(source))
            # Python writes its caches as it pleases.
            if path.is_file() and "__pycache__" not in inner.parts:
                yield ascii((inner.as_posix(), path.stat().st_size)).encode()
                with path.open("rb") as stream:
                    while chunk := stream.read(_CHUNK_BYTES):
                        yield chunk


def _digest(chunks: Iterable[bytes]) -> str:
    digest = hashlib.blake2b(digest_size=_DIGEST_BYTES)
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()
