"""How a daemon says that it is holding samples back from a SQLite file, and how a reader asks for them.

Two files stand beside the database. NAME-held is there, and locked, while the daemon holds samples back. A reader
locks NAME-wanted until they are stored; that file also names the spool. A lock needs no right to write, and ends
with its process.
"""

import contextlib
import fcntl
import os
import time
from pathlib import Path

_PATIENCE_S = 2.0  # after this, a reader goes on without the samples that are held back
_CHECK_EVERY_S = 0.005


def _beside(database: Path, ending: str) -> Path:
    return Path(f"{database.resolve()}-{ending}")


def _is_locked(path: Path, against: int = fcntl.LOCK_SH) -> bool:
    """Returns whether another holder's lock on a file would block a lock of the kind `against`."""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        try:
            fcntl.flock(file, against | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def request_held_samples(database: Path) -> None:
    """Have the daemon store what it is holding back, and wait for that."""
    if not _is_locked(held := _beside(database, "held")):
        return
    with contextlib.suppress(OSError), open(_beside(database, "wanted"), "rb") as wanted:
        fcntl.flock(wanted, fcntl.LOCK_SH)
        deadline = time.monotonic() + _PATIENCE_S
        while _is_locked(held) and time.monotonic() < deadline:
            time.sleep(_CHECK_EVERY_S)


def take_over(database: Path) -> Path | None:
    """Returns the spool of a daemon that died while it held samples back. The caller must now store them."""
    held = _beside(database, "held")
    with contextlib.suppress(OSError), open(held, "rb") as file:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        if os.fstat(file.fileno()).st_nlink:  # with no link left, its holder has just released it
            held.unlink()
            return held.parent / os.fsdecode(_beside(database, "wanted").read_bytes())
    return None


class Hold:
    """The daemon's side: it tells readers that samples are held back, and sees when one wants them."""

    def __init__(self, database: Path, spool: Path) -> None:
        self._held, self._wanted = _beside(database, "held"), _beside(database, "wanted")
        # The path is relative, since the folder may be moved.
        self._spool = os.fsencode(os.path.relpath(spool.resolve(), self._held.parent))
        self._file: int | None = None

    @property
    def is_on(self) -> bool:
        return self._file is not None

    @property
    def is_wanted(self) -> bool:
        return _is_locked(self._wanted, against=fcntl.LOCK_EX)

    def begin(self) -> bool:
        """Tell readers that samples are being held back.

        Returns False if they cannot be told, or another daemon is holding some. Nothing may then be held back.
        """
        if self._held.exists():
            return False
        draft = Path(f"{self._held}-{os.getpid()}")  # so that no reader finds it before it is locked
        try:
            if not self._wanted.exists() or self._wanted.read_bytes() != self._spool:
                self._wanted.write_bytes(self._spool)
            self._file = os.open(draft, os.O_RDONLY | os.O_CREAT, 0o644)
            fcntl.flock(self._file, fcntl.LOCK_EX)
            draft.rename(self._held)
        except OSError:
            self._let_go(draft)
        return self.is_on

    def end(self) -> None:
        self._let_go(self._held)

    def _let_go(self, path: Path) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):
                path.unlink()
            os.close(self._file)
            self._file = None
