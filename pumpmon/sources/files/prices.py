"""Reads a file of hourly prices: a time and a price in each row."""

import re
from datetime import tzinfo
from functools import lru_cache
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpmon.errors import InputError
from pumpmon.sources.files.conventions import data_rows, date_order, decimal_mark, time_reader_for
from pumpmon.sources.files.layout import Layout, find_layout
from pumpmon.sources.files.numbers import OtherDecimal, Unreadable, is_number, number_reader
from pumpmon.sources.files.options import Options
from pumpmon.sources.files.reader import open_source
from pumpmon.sources.files.source import Source
from pumpmon.sources.files.timestamps import NoTime
from pumpmon.sources.files.unpacking import UnpackedFile
from pumpmon.times import HOUR_MS, INTERVAL_MS

MAX_BYTES = 50_000_000  # Thirty years of quarter hours take less.
_PRICE_NAME = re.compile(r"price|cost|rate|lmp|preis|prix|precio|[km]wh", re.I)
_IN_CENTS = re.compile(r"¢|(?<![a-z])(c|ct|p|snt|cents?|pence|öre|øre)\s*(/|per|_)\s*(per_)?kwh|cents", re.I)


class Prices(NamedTuple):
    """Prices for a kWh, in order of time. Each holds until the next, and for no longer than the usual step."""

    starts_ms: NDArray[np.int64]
    prices: NDArray[np.float64]
    step_ms: int

    def of_intervals(self, start_ms: int, count: int) -> NDArray[np.float64]:
        """Return the mean price in each of some consecutive intervals, with NaN where the file has none."""
        step_ms = min(self.step_ms, INTERVAL_MS)
        times = start_ms + INTERVAL_MS * np.arange(count)[:, np.newaxis] + np.arange(0, INTERVAL_MS, step_ms)
        rows = np.maximum(np.searchsorted(self.starts_ms, times, "right") - 1, 0)
        age_ms = times - self.starts_ms[rows]
        # A day is an hour longer when the clocks go back.
        holds = (age_ms >= 0) & (age_ms < self.step_ms + (HOUR_MS if self.step_ms > 12 * HOUR_MS else 0))
        means: NDArray[np.float64] = np.where(holds, self.prices[rows], np.nan).mean(axis=1)
        return means


def read_prices(path: Path, zone: tzinfo) -> Prices:
    """Return a file's prices, or raise InputError. It is read again only when it changes."""
    try:
        status = path.stat()
        if not path.is_file():
            raise InputError(f"{path}: is not a file")
        if status.st_size > MAX_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_BYTES // 10**6} MB for prices")
        return _read(path, zone, (status.st_mtime_ns, status.st_size))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError as error:
        # The reader suggests options of `import`, which a file of prices does not have.
        advice = "; write each row like 2026-07-01 14:00,0.125 under the headings time,price"
        raise InputError(re.sub(r"(;|\?) [^;?]*--[a-z].*", advice, str(error))) from None


@lru_cache(maxsize=8)
def _read(path: Path, zone: tzinfo, _version: object) -> Prices:
    source, options = open_source(UnpackedFile(path, path), (), None), Options(zone)
    layout = find_layout(source, (), options)
    column = _price_column(source, layout)
    times = time_reader_for(source, layout, date_order(source, layout, options), options)
    number_in = number_reader(decimal_mark(source, layout, [column], options), None)
    found: dict[int, float] = {}
    for line, cells in data_rows(source, layout):
        if len(cells) <= max(column, *layout.times) or not any(cells):
            continue
        try:
            time_ms, price = times.read(cells), number_in(_without_a_symbol(cells[column]))
        except NoTime:  # It is a footer, or the headings again.
            continue
        except (Unreadable, OtherDecimal):
            raise InputError(f'{path}: line {line}: "{cells[column]}" is not a price') from None
        if price is not None and found.setdefault(time_ms, price) != price:
            raise InputError(f"{path}: line {line}: its time already has another price")
    if not found:
        raise InputError(f"{path}: no row has a time and a price")
    starts_ms = np.array(sorted(found))
    step_ms = max(round(median(np.diff(starts_ms).tolist() or [HOUR_MS])), 60_000)
    heading = " ".join([layout.names[column], *(str(row[column]) for row in layout.below if column < len(row))])
    per_kwh = 0.001 if "mwh" in heading.lower() else 0.01 if _IN_CENTS.search(heading) else 1.0
    prices = per_kwh * np.array([found[start_ms] for start_ms in starts_ms.tolist()])
    return Prices(starts_ms - (step_ms if layout.stamped == "end" else 0), prices, step_ms)


def _without_a_symbol(cell: str | float) -> str | float:
    return re.sub("[$€£]", "", cell) if isinstance(cell, str) else cell


def _price_column(source: Source, layout: Layout) -> int:
    taken = {*layout.times, *layout.other_times, *layout.ends}
    numeric = [
        at
        for at in range(len(layout.names))
        if at not in taken and any(at < len(row) and is_number(_without_a_symbol(row[at])) for _, row in layout.data)
    ]
    for found in (numeric, [at for at in numeric if _PRICE_NAME.search(layout.names[at])]):
        if len(found) == 1:
            return found[0]
    names = ", ".join(f'"{layout.names[at]}"' for at in numeric) or "none"
    raise InputError(f"{source.path}: needs one column of prices beside its times, and has {names}")
