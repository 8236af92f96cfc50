"""The `probe` command."""

from __future__ import annotations

import math
import re
from collections.abc import Awaitable, Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from pumpmon.cli.options import ConfigOption, Format, FormatOption, UnitsOption, seconds
from pumpmon.cli.output import Row, aligned, note, print_rows, progress_bar
from pumpmon.errors import InputError, PumpmonError

if TYPE_CHECKING:
    from pumpmon.config.links import Link
    from pumpmon.sources.modbus.link import LinkClient
    from pumpmon.sources.modbus.probe import Words

Result = TypeVar("Result")


class RegisterTable(StrEnum):
    HOLDING = "holding"
    INPUT = "input"
    COIL = "coil"
    DISCRETE = "discrete"


def probe(
    url: Annotated[str, typer.Argument(help="The link, such as tcp://10.0.0.5:502 or rtu:///dev/ttyUSB0?baud=9600.")],
    unit_id: Annotated[int, typer.Option("--unit-id", "--unit", min=0, max=255, help="The device's unit id.")] = 1,
    table: Annotated[
        RegisterTable, typer.Option(case_sensitive=False, help="Which table to read.")
    ] = RegisterTable.HOLDING,
    address: Annotated[int, typer.Option(min=0, max=65535, help="The first zero-based address.")] = 0,
    count: Annotated[
        int | None, typer.Option(min=1, max=10_000, help="How many registers. Default: 10, or 250 with --find.")
    ] = None,
    find: Annotated[float | None, typer.Option(help="List the ways to read a value near this one.")] = None,
    register_bits: Annotated[int, typer.Option("--register-bits", help="32 for Enron and Daniel devices.")] = 16,
    scan: Annotated[bool, typer.Option("--scan", help="List the unit ids that answer on this link.")] = False,
    unit_ids: Annotated[str, typer.Option(help="The unit ids that --scan tries.")] = "1-247",
    timeout: Annotated[str | None, typer.Option(help="For each reply. Default: 1s, or 300ms with --scan.")] = None,
    pause: Annotated[str, typer.Option(help="After connecting and between requests.")] = "0s",
    format: FormatOption = Format.TABLE,
    units: UnitsOption = None,
    config: ConfigOption = None,
) -> None:
    """Show a device's raw registers in every type and order, find a value, or scan for unit ids."""
    from pumpmon.config.links import Link
    from pumpmon.config.problems import Problems
    from pumpmon.sources.modbus import probe as probing

    wait_s = seconds(timeout or ("300ms" if scan else "1s"), "--timeout")
    pause_s = seconds(pause, "--pause")
    pauses = dict.fromkeys(("pause_after_connect", "pause_between_requests"), f"{pause_s} s")
    problems = Problems("probe")
    link = problems.validate(Link, {"url": url, "timeout": f"{wait_s} s", **pauses}, "")
    problems.raise_any()
    assert link is not None
    if scan:
        rows = _on_link(link, lambda client: _scan(client, _id_range(unit_ids), table.value, min(address, 65534)))
        print_rows(
            rows, ("unit_id", "answer"), format, empty="No unit answered. Check the wiring, baud rate and parity."
        )
        return
    if find is not None and (not find or not math.isfinite(find)):
        raise InputError("--find: too many registers hold 0; choose a value that is not zero")
    if register_bits not in (16, 32):
        raise InputError("--register-bits is 16 or 32")
    size = min(count or (10 if find is None else 250), 65536 - address)
    words = _on_link(
        link, lambda client: probing.read_range(client, unit_id, table.value, address, size, register_bits // 8)
    )
    if all(isinstance(word, str) for word in words.values()):
        hint = _register_number_hint(address)
        raise PumpmonError(f"{table.value} {address} to {address + size - 1} refused with {words[address]!s}{hint}")
    if find is None:
        _print_words(words, format)
    else:
        missed = f"Nothing from {address} to {address + size - 1} is near {find:g}. Try another --address or --table."
        print_rows(probing.find(words, find), ("address", "type", "order", "scale", "value"), format, empty=missed)


def _on_link(link: Link, work: Callable[[LinkClient], Awaitable[Result]]) -> Result:
    import asyncio

    from pumpmon.sources.modbus.link import LinkClient

    async def run() -> Result:
        client = LinkClient(link)
        try:
            return await work(client)
        finally:
            client.close()

    return asyncio.run(run())


def _register_number_hint(address: int) -> str:
    """Suggest the table and address that were meant, if the address looks like a manual's 4xxxx or 3xxxx number."""
    from pumpmon.config.devices import from_register

    if (meant := from_register(address)) is None:
        return ""
    table, wire_address = meant
    return f"; if {address} is from a manual, try --table {table} --address {wire_address}"


def _id_range(text: str) -> range:
    match = re.fullmatch(r"(\d{1,3})-(\d{1,3})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= 255:
        raise InputError(f'--unit-ids: "{text}" is not a range within 1-255')
    return range(int(match[1]), int(match[2]) + 1)


async def _scan(client: LinkClient, unit_ids: range, table: str, address: int) -> list[Row]:
    from pumpmon.sources.modbus.probe import scan

    rows: list[Row] = []
    with progress_bar() as show:
        async for unit_id, answer in scan(client, unit_ids, table, address):
            if answer:
                rows.append({"unit_id": unit_id, "answer": answer})
            show(f"Unit {unit_id}; {len(rows)} found", unit_id - unit_ids[0], len(unit_ids))
    return rows


def _value_text(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _print_words(words: Words, format: Format) -> None:
    from pumpmon.config.devices import ORDERS
    from pumpmon.sources.modbus.probe import decodings

    rows: list[Row] = []
    for address, word in words.items():
        row: Row = {"address": address, "word": None, "type": None, "error": None, **dict.fromkeys(ORDERS)}
        if isinstance(word, str):
            rows.append(row | {"error": word})
            continue
        by_type: dict[str, Row] = {}
        for type_name, order, value in decodings(words, address):
            typed = by_type.setdefault(type_name, row | {"word": word.hex().upper(), "type": type_name})
            typed[order] = value if math.isfinite(value) else None
        rows += by_type.values() or [row | {"word": str(word[0]), "type": "bit"}]
    if format != Format.TABLE:
        print_rows(rows, ("address", "word", "type", *ORDERS, "error"), format)
        return
    lines = [["Address", "Word", "Type", *ORDERS]]
    last_address = None
    for row in rows:
        # An address and its word are shown only on the first of its lines.
        first_cells = [str(row["address"]), row["word"] or "-"] if row["address"] != last_address else ["", ""]
        lines.append([*first_cells, row["type"] or "refused", *(_value_text(row[order]) for order in ORDERS)])
        last_address = row["address"]
    print(aligned(lines, (True, False, False, True, True, True, True)))
    for error in dict.fromkeys(row["error"] for row in rows if row["error"]):
        note(f"refused: {error}")
