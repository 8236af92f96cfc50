"""A small file beside the spool: the daemon's lock, and what it has to say when nothing else can be written.

Its space is taken at the start and it is rewritten in place, so it still works on a full disk.
"""

import contextlib
import errno
import fcntl
import json
import os
import threading
from pathlib import Path
from typing import Any

from pumpmon.errors import PumpmonError
from pumpmon.store.database import Refusal

_SIZE_BYTES = 16384


def _path(spool: Path) -> Path:
    return spool.with_name(spool.name + "-status")


def read_status_file(spool: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(_path(spool).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


class StatusFile:
    """The daemon's side of the file. It holds the lock until it is closed, which keeps a second daemon out."""

    def __init__(self, spool: Path) -> None:
        self._lock = threading.Lock()
        self._file: int | None = None
        try:
            self._file = os.open(_path(spool), os.O_RDWR | os.O_CREAT, 0o644)
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            pid = read_status_file(spool).get("pid", "unknown")
            raise Refusal(f"another pumpmon daemon (process {pid}) is already running with {spool}") from None
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise PumpmonError(
                    f"cannot write the spool {spool}: {error.strerror}; set `spool` to a path that can be written"
                ) from None
        self.values = read_status_file(spool)
        self._written: dict[str, Any] | None = None
        self.update(pid=os.getpid())

    def update(self, **values: Any) -> None:
        with self._lock, contextlib.suppress(OSError):
            self.values = self.values | values
            if self._file is not None and self.values != self._written:
                # The padding covers the whole of an earlier, longer text, whose end would otherwise spoil this one.
                size = max(_SIZE_BYTES, os.fstat(self._file).st_size)
                os.pwrite(self._file, json.dumps(self.values).encode().ljust(size), 0)
                self._written = self.values

    def close(self) -> None:
        with self._lock:
            if self._file is not None:
                os.close(self._file)
                self._file = None
