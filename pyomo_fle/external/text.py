"""The encoding of a file that another program reads or wrote."""

import codecs

# The marks of UTF-32 begin with those of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_SAMPLE_BYTES = 64


def decode(content: bytes) -> tuple[str, str]:
    """The text, and an encoding that turns it into the same bytes again.

    Latin-1 stands for any encoding that extends ASCII and is not UTF-8.
    """
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = encoding or _unmarked(content[:_SAMPLE_BYTES])
    try:
        return content.decode(encoding), encoding
    except UnicodeDecodeError:
        return content.decode("latin-1"), "latin-1"


def printed(content: bytes) -> str:
    """A program's output, with plain line ends and no byte-order mark."""
    return decode(content)[0].removeprefix("\ufeff").replace("\r\n", "\n")


def _unmarked(start: bytes) -> str:
    """In UTF-16, every other byte of Western text is 0."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if 4 * abs(even - odd) > len(start):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
