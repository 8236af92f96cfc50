"""Lists the files of a watched folder."""

import contextlib
import os
from pathlib import Path

from pumpmon.config.settings import SQLITE, Config

Stamps = dict[str, tuple[int, int]]  # each file's size and time of change, by name

_PASSED_OVER_STARTS = (".", "~")
_PASSED_OVER_ENDS = (
    *(".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", ".lock", ".bak", "~"),
    *("thumbs.db", "desktop.ini"),
)


def list_files(config: Config, folder: Path) -> Stamps:
    """Leaves out folders, hidden and temporary files, and pumpmon's own. Raises OSError if it cannot be listed."""
    own = [config.path.absolute(), config.spool_path]
    if config.database.startswith(SQLITE):
        own.append(Path(config.database.removeprefix(SQLITE)))
    own_names = [path.name for path in own if path.parent.resolve() == folder.resolve()]
    starts = (*_PASSED_OVER_STARTS, *(f"{name}-" for name in own_names))
    stamps = {}
    with os.scandir(folder) as entries:
        for entry in entries:
            if (
                entry.name in own_names
                or entry.name.startswith(starts)
                or entry.name.lower().endswith(_PASSED_OVER_ENDS)
            ):
                continue
            with contextlib.suppress(FileNotFoundError):  # It has just been moved away.
                if entry.is_file():
                    found = entry.stat()
                    stamps[entry.name] = found.st_size, found.st_mtime_ns
    return stamps
