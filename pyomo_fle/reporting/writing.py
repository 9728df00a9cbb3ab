"""The public `report`."""

import os
from pathlib import Path
from typing import Any


def report(results: Any, path: str | os.PathLike[str]) -> Path:
    """Write one self-contained HTML page about a solve, and return its path. No black box runs.

    Args:
        results: What `solve` or `minimize` returned, or the path of a journal, which a solve may
            still be writing.
        path: The file to write. An earlier page there is replaced.
    """
    # Imported on use, to keep `import pyomo_fle` quick.
    from pyomo_fle.reporting.from_journal import account_of_journal
    from pyomo_fle.reporting.from_results import account_of_results
    from pyomo_fle.reporting.page import page_of

    target = _target(path)
    if isinstance(results, str | bytes | os.PathLike):
        source = os.path.expanduser(os.fsdecode(results))
        if not os.path.isfile(source):
            raise FileNotFoundError(f"There is no journal at {source!r}, or it is not a file.")
        # Latin-1 maps bytes to characters one to one.
        with open(source, encoding="latin-1", newline="") as file:
            page = page_of(account_of_journal(file), target.stem)
    else:
        page = page_of(account_of_results(results), target.stem)
    target.write_text(page, encoding="utf-8")
    return target


def _target(path: Any) -> Path:
    from pyomo_fle.evaluation.journal import lines

    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            "Call report(results, path), with a path such as 'run.html' second, and not a "
            f"{type(path).__name__}."
        )
    target = Path(path).expanduser()
    if target.is_dir() or not target.parent.is_dir():
        raise ValueError(f"The report's path {str(target)!r} must be a file in an existing folder.")
    if target.is_file():
        with target.open("rb") as file:
            if lines.trimmed(file.read(2 * len(lines.OPENING))).startswith(lines.OPENING):
                raise ValueError(
                    f"The file {str(target)!r} is a journal, and was left untouched. "
                    "Give the report another path, such as 'run.html'."
                )
    return target
