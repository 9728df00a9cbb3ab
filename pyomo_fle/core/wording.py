"""Pieces of messages."""

from collections.abc import Sequence


def abridged(items: Sequence[str], most: int) -> str:
    """With commas between them, and an ellipsis for any beyond the first `most`."""
    return ", ".join(items[:most]) + ", ..." * (len(items) > most)
