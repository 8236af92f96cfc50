"""The error band of a period's efficiency."""

from collections.abc import Sequence

from pumpmon.analysis.figures import mean_head_ft
from pumpmon.analysis.uncertainty import Band
from pumpmon.measure.sample import RUNNING, Inputs
from pumpmon.measure.sums import Sums, total
from pumpmon.query.scope import Scope
from pumpmon.store import samples
from pumpmon.store.database import Transaction
from pumpmon.store.history import extent, period_totals
from pumpmon.store.pumps import StoredPump
from pumpmon.times import END_OF_TIME, interval_end, interval_start


class Bands:
    """Gives one pump's error band for any period, at its mean flow, head and power while it ran."""

    def __init__(self, tx: Transaction, scope: Scope, pump: StoredPump) -> None:
        self._scope, self._name, self._dated = scope, pump.name, pump.dated_settings_in(scope.config)
        settings = scope.settings_of(pump)
        self._readings: list[Inputs] = []
        # No sum holds the instruments' own readings, so those of the latest running sample stand in.
        if settings and scope.instruments_of(settings).needs_readings:
            readers = [pump, *(header for header in scope.headers if header.name == pump.header_name)]
            found = (samples.last_with_status(tx, each, RUNNING, 0, scope.high or END_OF_TIME, 1) for each in readers)
            self._readings = [sample.inputs for some in found for sample in some]

    def of(self, sums: Sums, time_ms: int) -> Band | None:
        """`time_ms` is the middle of the period, for the instruments and the soundings of that time."""
        head_ft = mean_head_ft(sums)
        if self._dated is None or head_ft is None or sums.run_s <= 0 or sums.powered_kwh <= 0:
            return None
        gpm, kw = 60 * sums.gallons / sums.run_s, 3600 * sums.kwh / sums.run_s
        instruments = self._scope.instruments_at(self._name, self._dated.at(time_ms), time_ms)
        return instruments.band(gpm, head_ft, kw, self._readings)


def combined_relative_uncertainty(bands: Sequence[Bands], by_pump: Sequence[Sums], time_ms: int) -> float | None:
    """Return the instruments' band of some pumps' efficiency together, as a share of that efficiency.

    It is the mean of the pumps' bands by energy. Their errors are not taken to cancel, as they may be one instrument's.
    """
    found = [
        (band, sums.powered_kwh) for own, sums in zip(bands, by_pump, strict=True) if (band := own.of(sums, time_ms))
    ]
    if found:
        return sum(band.share * kwh for band, kwh in found) / sum(kwh for _, kwh in found)
    # Their header, which comes last, may have an efficiency though none of its pumps has.
    band = bands[-1].of(total(by_pump), time_ms)
    return band.share if band else None


def band_in_words(tx: Transaction, scope: Scope, efficiency_pct: float) -> str | None:
    """Say which instrument adds most to one pump's band over a range, and which accuracies are assumed."""
    (pump,) = scope.pumps
    sums = period_totals(tx, pump, [(interval_start(scope.low or 0), interval_end(scope.high or END_OF_TIME))])[0].sums
    first_ms, last_ms = extent(tx, pump) or (0, 0)
    middle_ms = (max(scope.low or 0, first_ms) + min(scope.high or last_ms, last_ms)) // 2
    band = Bands(tx, scope, pump).of(sums, middle_ms)
    return band.in_words(efficiency_pct, sums.uncertainty) if band else None
