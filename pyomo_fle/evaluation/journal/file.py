"""A locked file that only grows, one whole line at a time."""

import errno
import logging
import os
import stat
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress

logger = logging.getLogger("pyomo_fle")

# Slow evaluations each reach the disk at once, and fast ones do not wait for it.
_SYNC_SECONDS = 1.0
_CHUNK_BYTES = 2**16
_BUSY = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)

if sys.platform == "win32":
    import msvcrt

    # Windows forbids reading locked bytes, so the lock stands beyond the end of any journal.
    _LOCKED_BYTE = 2**40

    def _lock(descriptor: int, locked: bool) -> None:
        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if locked else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int, locked: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if locked else fcntl.LOCK_UN)


def refusal(path: str, cause: str, remedy: str = "Give `journal` another path.") -> ValueError:
    return ValueError(f"The journal {path!r} {cause}. It was left untouched. {remedy}")


class LineFile:
    """The system holds the lock, so a killed process leaves none behind."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._synced = 0.0
        try:
            self._file = open(os.path.expanduser(path), "a+b", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self.unwritable(error) from None
        try:
            self._claim()
        except BaseException:
            self._file.close()
            raise

    def unwritable(self, error: OSError) -> OSError:
        return OSError(
            error.errno,
            f"The journal {self.path!r} cannot be written: {error.strerror}. "
            "Give `journal` the path of a file in a directory that exists and can be written.",
        )

    def lines(self, offset: int) -> Iterator[tuple[int, bytes]]:
        """Each line with its ending, whichever system's it is, and the offset of its start."""
        self._file.seek(offset)
        # Latin-1 maps bytes to characters one to one.
        with open(self._file.fileno(), encoding="latin-1", newline="", closefd=False) as text:
            for line in text:
                yield offset, line.encode("latin-1")
                offset += len(line)

    def read(self, offset: int, length: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(length)

    def size(self) -> int:
        return self._file.seek(0, os.SEEK_END)

    def checksum(self, start: int, end: int, so_far: int = 0) -> int:
        """The CRC-32 of those bytes, going on from that of the bytes before them."""
        for offset in range(start, end, _CHUNK_BYTES):
            so_far = zlib.crc32(self.read(offset, min(_CHUNK_BYTES, end - offset)), so_far)
        return so_far

    def cut(self, size: int) -> None:
        self._file.truncate(size)

    def append(self, line: bytes) -> None:
        """Write all of the line or, raising OSError, none of it."""
        size, rest = self.size(), line
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            with suppress(OSError):
                self.cut(size)
            raise
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self._sync()

    def close(self) -> None:
        self._sync()
        # A child that a black box forked would otherwise keep the lock.
        with suppress(OSError):
            _lock(self._file.fileno(), False)
        with suppress(OSError):
            self._file.close()

    def _sync(self) -> None:
        with suppress(OSError):
            os.fsync(self._file.fileno())
        self._synced = time.monotonic()

    def _claim(self) -> None:
        if not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode):
            raise refusal(self.path, "is not a regular file")
        try:
            _lock(self._file.fileno(), True)
        except OSError as error:
            if error.errno in _BUSY:
                remedy = "Wait for that solve to end, or give `journal` another path."
                raise refusal(self.path, "is in use by another solve", remedy) from None
            logger.warning(
                "The file system cannot lock the journal %r (%s). "
                "Make sure that no other solve uses it at the same time.",
                self.path,
                error.strerror,
            )
