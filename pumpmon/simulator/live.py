"""Serves the simulated station in real time."""

import time
from contextlib import AbstractAsyncContextManager
from functools import partial

from pumpmon.errors import InputError, suggest
from pumpmon.simulator.physics import FAULTS
from pumpmon.simulator.station import Station
from pumpmon.sources.modbus.server import serving

_REFRESH_MS = 20  # requests closer together than this are given the same registers
_LONGEST_STEP_MS = 60_000  # a long wait between requests is made up in steps, so that the tanks' switches act in time


def inject(station: Station, fault: str) -> None:
    """Apply a fault written as PUMP=KIND or PUMP=KIND:PERCENT."""
    pump, _, rest = fault.partition("=")
    kind, _, percent = rest.partition(":")
    for word, choices in ((pump, station.pumps), (kind, FAULTS)):
        if word not in choices:
            raise InputError(f'--fault takes PUMP=KIND[:PERCENT], and "{word}" is not known{suggest(word, choices)}')
    if percent and not (percent.isdecimal() and 0 < int(percent) <= 90):
        raise InputError(f'--fault: the percent, "{percent}", must be a whole number from 1 to 90')
    if kind == "unbalance" and pump != "booster-1":
        raise InputError("--fault: only booster-1 has its volts metered")
    station.pumps[pump].faults[kind] = int(percent) / 100 if percent else FAULTS[kind]
    station.advance(station.time_ms)


def serve_station(station: Station, port: int, frozen: bool = False) -> AbstractAsyncContextManager[int]:
    """Serve the station's registers, running it on to the present at each request. The context gives the port."""
    began_ms = station.time_ms
    began = time.monotonic()

    def registers(unit_id: int) -> bytes:
        now_ms = began_ms + round(1000 * (time.monotonic() - began))
        while not frozen and now_ms - station.time_ms >= _REFRESH_MS:
            station.advance(min(now_ms, station.time_ms + _LONGEST_STEP_MS))
        return station.registers[unit_id]

    return serving({unit_id: partial(registers, unit_id) for unit_id in station.registers}, port)
