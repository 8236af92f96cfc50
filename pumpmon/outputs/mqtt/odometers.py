"""Totals that never fall, for systems that would take a fall for a new meter.

Stored totals can fall: a check withdraws a reading, a constant is corrected, a pump leaves its station.
So each total counts only what is added to the last few days, and is kept in a file.
"""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import FiniteFloat, TypeAdapter

from pumpmon.store.database import Transaction
from pumpmon.store.history import summed
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, day_start, now_ms

_OPEN_MS = 4 * DAY_MS

Amounts = tuple[FiniteFloat, FiniteFloat]  # kWh and gallons


@dataclass
class _Odometer:
    total: Amounts = (0.0, 0.0)
    from_ms: int = 0
    seen: dict[int, Amounts] = field(default_factory=dict)  # by pump's id: what was stored from then on


_FILE = TypeAdapter(dict[str, _Odometer])


class Odometers:
    def __init__(self, path: Path) -> None:
        self._path, self._saved = path, b""
        self._each: dict[str, _Odometer] = {}
        with contextlib.suppress(OSError, ValueError):
            self._each = _FILE.validate_json(path.read_bytes())
        # What was taken back, which a counter may yet give again. A restart writes it off.
        self._owed: dict[str, list[float]] = {}

    def read(self, tx: Transaction, name: str, pumps: Sequence[StoredPump]) -> Amounts:
        """A new one starts from all that is stored. A pump that joins it later brings none of its past."""
        now = now_ms()

        def stored(low: int) -> dict[int, Amounts]:
            period = low, day_start(now) + 2 * DAY_MS
            found = {pump.id: summed(tx, pump, [period], ("kwh", "gallons"))[0] or [0.0, 0.0] for pump in pumps}
            return {pump_id: (kwh, gallons) for pump_id, (kwh, gallons) in found.items()}

        odometer = self._each.setdefault(name, _Odometer(seen={pump.id: (0.0, 0.0) for pump in pumps}))
        seen, owed, is_first = stored(odometer.from_ms), self._owed.get(name, [0.0, 0.0]), name not in self._owed
        both = seen.keys() & odometer.seen.keys()
        more = [sum(seen[each][at] - odometer.seen[each][at] for each in both) - owed[at] for at in (0, 1)]
        self._owed[name] = [0.0 if is_first else max(-amount, 0.0) for amount in more]
        odometer.total = odometer.total[0] + max(more[0], 0.0), odometer.total[1] + max(more[1], 0.0)
        if (from_ms := day_start(now) - _OPEN_MS) != odometer.from_ms:
            odometer.from_ms, seen = from_ms, stored(from_ms)
        odometer.seen = seen
        return odometer.total

    def save(self) -> None:
        """In place and with no sync, so that the card is written only as often as the system flushes."""
        if (data := _FILE.dump_json(self._each)) != self._saved:
            with contextlib.suppress(OSError), open(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o644), "rb+") as file:
                file.write(data.ljust(os.fstat(file.fileno()).st_size))
                self._saved = data
