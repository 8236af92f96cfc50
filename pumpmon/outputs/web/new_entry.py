"""Reads a logbook entry from the body of a request."""

from typing import Annotated

from fastapi import Depends, Request
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pumpmon.errors import InputError, suggest
from pumpmon.query import entries

_MOST_BYTES = 65_536


class NewEntry(BaseModel):
    """The options of `pumpmon log add`."""

    model_config = ConfigDict(extra="forbid")

    pump: str | None = None
    station: str | None = None
    at: str | None = Field(None, description="A date and time, or an age such as 2h. Default: now.")
    note: str | None = None
    repair: bool = False
    cost: float | None = None
    lift: str | None = Field(None, description="With its unit, such as 135 ft.")
    water_level: str | None = None
    suction_pressure: str | None = None
    ruled_out: str | None = None
    found: str | None = None

    @property
    def asked(self) -> entries.Asked:
        return entries.Asked(**{name: getattr(self, name) for name in entries.Asked._fields})


async def _read(request: Request) -> NewEntry:
    body = b""
    async for piece in request.stream():
        body += piece
        if len(body) > _MOST_BYTES:
            raise InputError(f"the entry is over the limit of {_MOST_BYTES:,} bytes")
    try:
        return NewEntry.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:
            raise InputError('the entry must be sent as a JSON object, such as {"note": "Greased"}') from None
        name = str(first["loc"][0])
        if first["type"] == "extra_forbidden":
            raise InputError(f'"{name}" is not a part of an entry{suggest(name, NewEntry.model_fields)}') from None
        raise InputError(f"{name}: {first['msg']}") from None


Sent = Annotated[NewEntry, Depends(_read)]
DESCRIPTION = {
    "requestBody": {"required": True, "content": {"application/json": {"schema": NewEntry.model_json_schema()}}}
}
