"""A directory for each run, and a limit on how many are kept."""

import os
import shutil
import stat
import tempfile
import uuid
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Directories:
    """Its copies in other processes share the limit, through the file system alone."""

    parent: Path | None
    """None for the temporary directory of whichever machine runs the program."""
    most_kept: int
    prefix: str = field(default_factory=lambda: f"fle-{uuid.uuid4().hex[:8]}")

    def create(self) -> Path:
        if self.parent is not None:
            self.parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=f"{self.prefix}-running-", dir=self.parent))

    def keep(self, directory: Path, kind: str) -> Path | None:
        """Where it now is, or None if it was removed because enough of its kind are kept.

        The first ones stay, so that no directory which a history names disappears.
        """
        for number in range(1, self.most_kept + 1):
            place = directory.with_name(f"{self.prefix}-{kind}-{number}")
            try:
                # This fails if another run has the place, since no run's directory is empty.
                return directory.rename(place)
            except OSError:
                if not place.exists():
                    return directory  # Windows renames none in which a file is open.
        remove(directory)
        return None


def remove(directory: Path) -> None:
    """As far as that can be done: what is left over must not cost a result."""
    shutil.rmtree(directory, ignore_errors=True)
    if directory.exists():
        make_writable(directory)
        shutil.rmtree(directory, ignore_errors=True)


def make_writable(directory: Path) -> None:
    """Copies of read-only files and directories can be neither replaced nor removed."""
    for parent, directories, files in os.walk(directory):
        for path in (Path(parent, name) for name in (*directories, *files)):
            if not path.is_symlink():
                with suppress(OSError):
                    path.chmod(path.stat().st_mode | stat.S_IWUSR)
