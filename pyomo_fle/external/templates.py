"""An input file with named fields, such as `{{ r1 }}` and `{{ r1:10.4g }}`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_fle.core.fields import Field
from pyomo_fle.external.text import decode

# Other double braces, as in `{{1, 2}, {3, 4}}`, are the program's own.
_FIELD = re.compile(r"\{\{[ \t]*([^\W\d]\w*)[ \t]*(?::([^{}\r\n]*?)[ \t]*)?\}\}")


@dataclass(frozen=True)
class Template:
    """Outside its fields, the file that it gives has the template's own bytes."""

    pieces: tuple[str | Field, ...]
    encoding: str

    @classmethod
    def parse(cls, content: bytes) -> "Template":
        text, encoding = decode(content)
        pieces: list[str | Field] = []
        position = 0
        for match in _FIELD.finditer(text):
            pieces += (
                text[position : match.start()],
                Field.parse(match[1], (match[2] or "").strip()),
            )
            position = match.end()
        return cls((*pieces, text[position:]), encoding)

    @property
    def fields(self) -> list[Field]:
        return [piece for piece in self.pieces if isinstance(piece, Field)]

    def fill(self, values: Mapping[str, Any]) -> bytes:
        texts = (p if isinstance(p, str) else p.text(values[p.name]) for p in self.pieces)
        return "".join(texts).encode(self.encoding)
