"""Chooses the reader for a file, by what it holds."""

from collections.abc import Collection
from itertools import islice

from pumpmon.encoding import unicode_encoding
from pumpmon.errors import InputError
from pumpmon.sources.files.formats.day_rows import DayRows
from pumpmon.sources.files.formats.green_button import GreenButton
from pumpmon.sources.files.formats.influx import Influx
from pumpmon.sources.files.formats.nem12 import Nem12
from pumpmon.sources.files.source import Sheet, Source, Text
from pumpmon.sources.files.unpacking import UnpackedFile

_HEAD_BYTES, _HEAD_ROWS = 1_000_000, 50


def open_source(member: UnpackedFile, wanted: Collection[str], encoding: str | None) -> Source:
    """`wanted` are the folded names being looked for. They settle the code page, delimiter and sheet."""
    with member.file.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head.strip():
        raise InputError(f"{member.name}: is empty")
    start = head[:2000].decode(unicode_encoding(head) or "latin-1", "replace").lstrip("\ufeff \r\n")
    if start.startswith(("<?xml", "<feed")) or (start.startswith("<") and ":feed" in start):
        return GreenButton(member.name, member.file)
    is_a_workbook = head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    table = (
        Sheet(member.name, member.file, wanted)
        if is_a_workbook
        else Text(member.name, member.file, head, wanted, encoding)
    )
    rows = list(islice(table.rows(), _HEAD_ROWS))
    for reshaped in (Nem12, Influx):
        if reshaped.fits(rows):
            return reshaped(table)
    return DayRows(table, wanted) if DayRows.fits(rows) else table
