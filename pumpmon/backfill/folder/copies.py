"""Copies of a watched folder's files. An import reads these, so that no file changes while it is being read."""

import shutil
from pathlib import Path

from pumpmon.encoding import unicode_encoding
from pumpmon.store.watch_memory import KnownFile

_NOT_TEXT = (b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # These are archives and workbooks.
_HEAD_BYTES = 2000
_TAIL_BYTES = 400_000  # This holds the longest line that can be read.


class Unavailable(Exception):
    """A file has changed or gone since the folder was listed."""


class Copies:
    def __init__(self, folder: Path, scratch: Path) -> None:
        self._folder = folder
        self._whole, self._trimmed = scratch / "whole", scratch / "trimmed"
        self._whole.mkdir()
        self._trimmed.mkdir()

    def whole(self, name: str, file: KnownFile) -> Path:
        source, copy = self._folder / name, self._whole / name
        if not copy.exists():
            try:
                shutil.copyfile(source, copy)
                found = source.stat()
                if (found.st_size, found.st_mtime_ns) != (file.size, file.modified_ns):
                    raise Unavailable(name)
            except (OSError, Unavailable) as error:
                copy.unlink(missing_ok=True)
                if isinstance(error, FileNotFoundError):
                    raise Unavailable(name) from None
                raise
        return copy

    def to_import(self, name: str, file: KnownFile) -> Path:
        whole = self.whole(name, file)
        if not file.is_trimmed:
            return whole
        copy = Path(shutil.copyfile(whole, self._trimmed / name))
        with copy.open("r+b") as opened:
            opened.truncate(start_of_an_unended_line(whole))
        return copy

    def in_words(self, text: str) -> str:
        """Return a message about the copies as one line about the files themselves."""
        for folder in (self._whole, self._trimmed):
            text = text.replace(f"{folder}/", "")
        return "; ".join(line.strip() for line in text.splitlines())


def start_of_an_unended_line(path: Path) -> int | None:
    """Return where a text file's last line starts, if that line has no line ending."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        start = file.seek(max(path.stat().st_size - _TAIL_BYTES, 0) // 2 * 2)
        tail = file.read()
    encoding = unicode_encoding(head) or "latin-1"
    if head.startswith(_NOT_TEXT) or head.decode(encoding, "replace").lstrip("\ufeff \r\n").startswith("<"):
        return None
    if not encoding.startswith("utf-16"):
        encoding = "latin-1"
    elif encoding == "utf-16":
        encoding = "utf-16-be" if head.startswith(b"\xfe\xff") else "utf-16-le"
    endings = [ending.encode(encoding) for ending in "\r\n"]
    end = max((tail.rfind(ending) + len(ending) for ending in endings if ending in tail), default=0)
    return start + end if end and tail[end:].strip(b"\0\x1a \t") else None
