"""Runs a command in a directory, with no shell."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from pyomo_fle.external.text import printed

# Files rather than pipes: they outlast a kill, and a child that lingers cannot hold them open.
STDOUT, STDERR = "fle.stdout", "fle.stderr"
_TAIL_BYTES = 16_384


class RunFailed(RuntimeError):
    """A program gave no result."""


def execute(command: Sequence[str], directory: Path, stdin: str | None, wait: float | None) -> None:
    """Raises `RunFailed` unless it exits with 0, and `TimeoutExpired` after `wait` seconds.

    The program stays in this process's group, so that whatever ends a worker ends it too.
    """
    with (
        open(directory / stdin if stdin else os.devnull, "rb") as source,
        open(directory / STDOUT, "wb") as out,
        open(directory / STDERR, "wb") as err,
    ):
        try:
            process = subprocess.Popen(command, cwd=directory, stdin=source, stdout=out, stderr=err)
        except OSError as error:
            raise RunFailed(f"it could not be started: {error}") from None
    try:
        code = process.wait(wait)
    except BaseException:
        _kill(process)
        raise
    if code:
        with suppress(ValueError):
            raise RunFailed(f"it was ended by {signal.Signals(-code).name}")
        raise RunFailed(f"it ended with exit code {code}")


def ending(file: Path, length: int) -> str:
    """The last characters of what the program printed there."""
    try:
        with file.open("rb") as stream:
            # A multiple of 4 keeps wide characters whole.
            stream.seek(max(0, file.stat().st_size - _TAIL_BYTES) // 4 * 4)
            text = printed(stream.read()).strip()
    except OSError:
        return ""
    return text if len(text) <= length else f"...{text[-length:]}"


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """With the programs that it started, where there is a way to find them."""
    from loky.backend import utils

    if sys.platform == "win32" or utils.psutil or shutil.which("pgrep"):
        utils.kill_process_tree(
            SimpleNamespace(pid=process.pid, kill=process.kill, join=process.wait)
        )
    process.kill()
    process.wait()
