"""Pieces of messages."""

from collections.abc import Sequence

STANDARD_ERROR_ENDS, STANDARD_OUTPUT_ENDS = "Standard error ends: ", "Standard output ends: "


def gist(failure: str) -> str:
    """A failure's first line, and the last one that a program wrote to standard error."""
    head, _, rest = failure.strip().partition("\n")
    errors = rest.partition(STANDARD_ERROR_ENDS)[2].partition(f"\n{STANDARD_OUTPUT_ENDS}")[0]
    return f"{head} ({errors.splitlines()[-1].strip()})" if errors else head


def abridged(items: Sequence[str], most: int) -> str:
    """With commas between them, and an ellipsis for any beyond the first `most`."""
    return ", ".join(items[:most]) + ", ..." * (len(items) > most)
