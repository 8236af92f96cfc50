"""Unpacks .gz and .zip files into a temporary folder, within limits."""

import gzip
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from pumpmon.errors import InputError

MAX_UNPACKED_BYTES = 2_000_000_000
# No table of real readings packs better than this, and a file of blank lines that did would take hours to read.
_MAX_RATIO = 300
_ANY_RATIO_UP_TO_BYTES = 10_000_000
_MAX_MEMBERS = 1000
_CHUNK_BYTES = 1 << 20
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}  # xlsx and ods files are zips too, and hold one of these


class UnpackedFile(NamedTuple):
    name: Path  # for messages
    file: Path
    is_one_of_several: bool = False


def members(path: Path) -> Iterator[UnpackedFile]:
    """Yield the file itself, or each file that it holds. An unpacked file is overwritten by the next."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not start.startswith(b"\x1f\x8b") and not (start == b"PK\x03\x04" and _is_an_archive(path)):
        yield UnpackedFile(path, path)
        return
    room = min(MAX_UNPACKED_BYTES, max(_ANY_RATIO_UP_TO_BYTES, _MAX_RATIO * path.stat().st_size))
    with tempfile.TemporaryDirectory(prefix="pumpmon-") as folder:
        target = Path(folder, "unpacked")
        for name, packed, is_one_of_several in _packed(path):
            room -= _copy(path, packed, target, room)
            yield UnpackedFile(name, target, is_one_of_several)


def _is_an_archive(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return not _WORKBOOK_MEMBERS.intersection(archive.namelist())
    except zipfile.BadZipFile:
        if path.suffix.lower() == ".zip":
            raise InputError(f"{path}: cannot be unpacked, as it is damaged or cut short") from None
        return False


def _packed(path: Path) -> Iterator[tuple[Path, IO[bytes] | gzip.GzipFile, bool]]:
    """Yield each packed file's name, its open contents, and whether it is one of several."""
    if not zipfile.is_zipfile(path):
        with gzip.open(path) as packed_file:
            yield path, packed_file, False
        return
    with zipfile.ZipFile(path) as archive:
        entries = [each for each in archive.infolist() if each.file_size and not _is_litter(each.filename)]
        if not 0 < len(entries) <= _MAX_MEMBERS:
            raise InputError(f"{path}: holds {len(entries):,} files; it must hold 1 to {_MAX_MEMBERS:,}")
        for entry in entries:
            try:
                packed = archive.open(entry)
            except (RuntimeError, zipfile.BadZipFile) as error:
                raise InputError(f"{path}: cannot be unpacked: {error}") from None
            yield Path(f"{path}:{entry.filename}"), packed, len(entries) > 1


def _is_litter(name: str) -> bool:
    """Return whether a zip's member is a hidden file, or macOS's metadata."""
    return name.startswith("__MACOSX/") or name.rpartition("/")[2].startswith(".")


def _copy(path: Path, packed: IO[bytes] | gzip.GzipFile, target: Path, room: int) -> int:
    """Unpack a file of no more than `room` bytes to `target`, and return its size."""
    try:
        with packed, target.open("wb") as file:
            while chunk := packed.read(_CHUNK_BYTES):
                if file.tell() + len(chunk) > room:
                    limit = f"{MAX_UNPACKED_BYTES // 10**9} GB, or {_MAX_RATIO} times its own size"
                    raise InputError(f"{path}: unpacks to over the limit of {limit}")
                file.write(chunk)
            return file.tell()
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot be unpacked: {error}") from None
