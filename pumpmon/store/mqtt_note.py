"""A small file beside the spool, in which `run` or `serve` says why its MQTT broker is not connected.

The writer holds a lock on it, so that what a dead process left there is not believed.
"""

import contextlib
import fcntl
from io import FileIO
from pathlib import Path


def _path(spool: Path) -> Path:
    return spool.with_name(spool.name + "-mqtt")


def read_mqtt_note(spool: Path) -> str | None:
    with contextlib.suppress(OSError), _path(spool).open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.read().decode(errors="replace") or None
    return None


class MqttNote:
    """The writer's side. If the file cannot be written, the log still has the reason."""

    def __init__(self, spool: Path) -> None:
        self._file: FileIO | None = None
        self._text: str | None = None
        with contextlib.suppress(OSError):
            self._file = FileIO(_path(spool), "a")
            self.write("")
            fcntl.flock(self._file, fcntl.LOCK_SH)

    def write(self, text: str) -> None:
        if self._file and text != self._text:
            with contextlib.suppress(OSError, ValueError):  # The file may have been closed by a stop.
                self._file.truncate(0)
                self._file.write(text.encode())
                self._text = text

    def close(self) -> None:
        if self._file:
            self._file.close()
