"""The `[watch]` table, and the options that it shares with `pumpmon import`."""

import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from pumpmon.config.fields import Seconds, Table, at_least, one_of, time_zone


def _day(value: object) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f'"{value}" is not a date; write it as 2025-06-01') from None


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is not an encoding; write one such as "cp1252"') from None
    return name


def _as_texts(value: object) -> object:
    """Let one value stand for a list of one, and a whole number, such as a quality code, for its digits."""
    values = value if isinstance(value, list) else [value]
    return [str(each) if type(each) is int else each for each in values]


_Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


class ImportOptions(Table):
    """Each key is the option of `pumpmon import` that has the same name."""

    pump: str | None = None
    replace: bool = False
    day_first: bool | None = None
    date: Annotated[datetime.date | None, PlainValidator(_day)] = None
    timezone: Annotated[datetime.tzinfo | None, PlainValidator(time_zone)] = None
    time_column: _Texts = ()
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    decimal: Annotated[Literal["point", "comma"], one_of("point", "comma")] | None = None
    good_quality: _Texts = ()
    tolerance: Seconds | None = None
    on_change: bool = False
    runs: bool = False
    stamped: Annotated[Literal["start", "end"], one_of("start", "end")] | None = None
    value_column: str | None = None


class WatchedFolder(ImportOptions):
    folder: Annotated[str, Field(min_length=1)]
    every: Annotated[Seconds, at_least(0.1, "100 ms"), Field(le=86400)] = 60.0
    # A nightly export can be half a day late before this has passed.
    overdue_after: Annotated[Seconds, at_least(1, "1 s")] = 36 * 3600
