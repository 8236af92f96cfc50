"""The error band of a period's efficiency."""

from collections.abc import Sequence

from pumpmon.analysis.uncertainty import Band
from pumpmon.measure.sample import RUNNING, Inputs
from pumpmon.measure.sums import Sums, total
from pumpmon.query.scope import Scope
from pumpmon.store import samples
from pumpmon.store.database import Transaction
from pumpmon.store.history import period_totals
from pumpmon.store.pumps import StoredPump
from pumpmon.times import END_OF_TIME, interval_end, interval_start


class Bands:
    """For one pump, at the means of its running."""

    def __init__(self, tx: Transaction, scope: Scope, pump: StoredPump) -> None:
        settings = scope.settings_of(pump)
        self._instruments = scope.instruments_of(settings) if settings else None
        self._readings: list[Inputs] = []
        if self._instruments and self._instruments.needs_readings:  # no sum holds these, so the latest stand in
            readers = [pump, *(header for header in scope.headers if header.name == pump.header_name)]
            found = (samples.last_with_status(tx, each, RUNNING, 0, scope.high or END_OF_TIME, 1) for each in readers)
            self._readings = [sample.inputs for some in found for sample in some]

    def of(self, sums: Sums) -> Band | None:
        if self._instruments is None or min(sums.run_s, sums.head_gallons, sums.powered_kwh) <= 0:
            return None
        gpm, kw = 60 * sums.gallons / sums.run_s, 3600 * sums.kwh / sums.run_s
        return self._instruments.band(gpm, sums.head_gallon_ft / sums.head_gallons, kw, self._readings)


def share_of_several(bands: Sequence[Bands], each: Sequence[Sums]) -> float | None:
    """Of the efficiency of some pumps together. Their errors are added, as they may be one instrument's."""
    found = [(band, sums.powered_kwh) for of, sums in zip(bands, each, strict=True) if (band := of.of(sums))]
    if not found and (band := bands[-1].of(total(each))):  # only their header has an efficiency
        return band.share
    return sum(band.share * kwh for band, kwh in found) / sum(kwh for _, kwh in found) if found else None


def band_in_words(tx: Transaction, scope: Scope, efficiency_pct: float) -> str | None:
    """Which instrument adds most to one pump's band over a range, and which accuracies are assumed."""
    (pump,) = scope.pumps
    sums = period_totals(tx, pump, [(interval_start(scope.low or 0), interval_end(scope.high or END_OF_TIME))])[0].sums
    band = Bands(tx, scope, pump).of(sums)
    return band.in_words(efficiency_pct, sums.uncertainty) if band else None
