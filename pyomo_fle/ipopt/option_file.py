"""Ipopt's file of options. We read it, since Ipopt would let it override what we rely on."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo_fle.core import domains
from pyomo_fle.core.options import convert
from pyomo_fle.ipopt.settings import accepted

logger = logging.getLogger("pyomo_fle")

_COMMENT_OR_WORD = re.compile(r'#.*|"([^"]*)"|(\S+)')
_FORTRAN_NUMBER = re.compile(r"([-+]?[\d.]+)[dD]([-+]?\d+)")


def with_option_file(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options with those of the file, which wins, as it does in Ipopt."""
    options = dict(given)
    named = options.pop("option_file_name", None)
    if named == "" or (named is None and not Path("ipopt.opt").is_file()):
        return options
    path = Path(convert("option_file_name", domains.PATH, named or "ipopt.opt")).absolute()
    try:
        in_file = {name: accepted(name, value) for name, value in _pairs(path).items()}
    except (OSError, ValueError) as error:
        raise ValueError(f"In Ipopt's option file {str(path)!r}: {error}") from None
    for name, value in in_file.items():
        if name in options and accepted(name, options[name]) != value:
            logger.warning("%s sets %s to %r, in place of %r.", path, name, value, options[name])
    return {**options, **in_file}


def _pairs(path: Path) -> dict[str, str]:
    matches = _COMMENT_OR_WORD.finditer(path.read_text(encoding="utf-8", errors="replace"))
    words = [match[match.lastindex] for match in matches if match.lastindex]
    if len(words) % 2:
        raise ValueError("An option has no value. Write a name and a value on each line.")
    return {
        name.lower(): number.expand(r"\1e\2")
        if (number := _FORTRAN_NUMBER.fullmatch(value))
        else value
        for name, value in zip(words[::2], words[1::2], strict=True)
    }
