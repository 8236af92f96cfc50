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

_WINDOW_MS = 4 * DAY_MS  # A change to anything older than this does not reach the totals.

Amounts = tuple[FiniteFloat, FiniteFloat]  # kWh and gallons


@dataclass
class _Odometer:
    total: Amounts = (0.0, 0.0)
    from_ms: int = 0
    seen: dict[int, Amounts] = field(default_factory=dict)  # what was stored since from_ms, by the pump's id


_FILE = TypeAdapter(dict[str, _Odometer])


class Odometers:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._saved = b""
        self._by_name: dict[str, _Odometer] = {}
        with contextlib.suppress(OSError, ValueError):
            self._by_name = _FILE.validate_json(path.read_bytes())
        # When the stored totals fall, the fall is set against what comes next, as a counter may give the same amount
        # again. A restart writes it off.
        self._owed: dict[str, list[float]] = {}

    def read(self, tx: Transaction, name: str, pumps: Sequence[StoredPump]) -> Amounts:
        """Bring an odometer up to date, and return its kWh and gallons.

        A new odometer starts from all that is stored. A pump that joins it later brings none of its past.
        """
        now = now_ms()

        def stored(low: int) -> dict[int, Amounts]:
            period = low, day_start(now) + 2 * DAY_MS
            found = {pump.id: summed(tx, pump, [period], ("kwh", "gallons"))[0] or [0.0, 0.0] for pump in pumps}
            return {pump_id: (kwh, gallons) for pump_id, (kwh, gallons) in found.items()}

        odometer = self._by_name.setdefault(name, _Odometer(seen={pump.id: (0.0, 0.0) for pump in pumps}))
        seen = stored(odometer.from_ms)
        is_first = name not in self._owed
        owed = self._owed.get(name, [0.0, 0.0])
        both = seen.keys() & odometer.seen.keys()
        added = [sum(seen[each][index] - odometer.seen[each][index] for each in both) - owed[index] for index in (0, 1)]
        self._owed[name] = [0.0 if is_first else max(-amount, 0.0) for amount in added]
        odometer.total = odometer.total[0] + max(added[0], 0.0), odometer.total[1] + max(added[1], 0.0)
        if (from_ms := day_start(now) - _WINDOW_MS) != odometer.from_ms:
            odometer.from_ms = from_ms
            seen = stored(from_ms)
        odometer.seen = seen
        return odometer.total

    def save(self) -> None:
        """Write the file in place and with no sync, so that an SD card is written only when the system flushes."""
        if (data := _FILE.dump_json(self._by_name)) != self._saved:
            with contextlib.suppress(OSError), open(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o644), "rb+") as file:
                file.write(data.ljust(os.fstat(file.fileno()).st_size))
                self._saved = data
