"""A small file beside the spool, which says what has been done with the files in the watched folder.

If it is lost, the files are read again. That stores no row twice and sends no message twice.
"""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path


@dataclass
class KnownFile:
    """One version of a file."""

    size: int
    modified_ns: int
    first_ms: int = 0
    last_ms: int = 0
    lead_ms: int = 0  # Its first row covers up to this long before `first_ms`.
    points: list[str] = field(default_factory=list)  # those that it has columns for
    exported: list[str] = field(default_factory=list)  # the pumps in it, if it is pumpmon's own export
    ends_mid_line: bool = False
    is_trimmed: bool = False  # Its last line is left out, as it may have been cut.
    is_readable: bool = False
    is_done: bool = False
    was_stored: bool = False  # Rows of it, or of an earlier version, may be in the database.
    problem: str | None = None


@dataclass
class KnownPump:
    checked_ms: int  # the time of the last sample that was checked for alerts
    arrived_ms: int  # when a file last brought newer rows


@dataclass
class Memory:
    wiring: str = ""  # a digest of the settings that decide which files are for which pumps
    files: dict[str, KnownFile] = field(default_factory=dict)
    pumps: dict[str, KnownPump] = field(default_factory=dict)


def _path(spool: Path) -> Path:
    return spool.with_name(spool.name + "-watch")


def read_memory(spool: Path) -> Memory:
    try:
        saved = json.loads(_path(spool).read_bytes())
        return Memory(
            wiring=saved["wiring"],
            files={name: KnownFile(**values) for name, values in saved["files"].items()},
            pumps={name: KnownPump(**values) for name, values in saved["pumps"].items()},
        )
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return Memory()


def save_memory(spool: Path, memory: Memory) -> None:
    path = _path(spool)
    new = path.with_name(path.name + "-new")
    with new.open("w") as file:
        json.dump(asdict(memory), file)
        file.flush()
        os.fsync(file.fileno())
    new.replace(path)
