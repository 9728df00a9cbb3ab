"""Searches for the right length of a poll, run side by side so that workers can share them."""

from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

Key = TypeVar("Key")
Answer = TypeVar("Answer")


def climb_together(
    ladders: dict[Key, Generator[float, Answer, float]],
    respond: Callable[[dict[Key, float]], Iterable[Answer]],
) -> dict[Key, float]:
    """Each ladder asks for polls of some lengths in turn, and ends with the length to keep."""
    answers: dict[Key, Answer | None] = dict.fromkeys(ladders)
    kept: dict[Key, float] = {}
    while True:
        asked = {}
        for key, answer in answers.items():
            try:
                asked[key] = ladders[key].send(answer)  # type: ignore[arg-type]
            except StopIteration as end:
                kept[key] = end.value
        if not asked:
            return kept
        answers = dict(zip(asked, respond(asked), strict=True))
