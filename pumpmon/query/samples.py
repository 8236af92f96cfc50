"""Samples as rows."""

import heapq
from collections.abc import Iterator

from msgspec.structs import asdict

from pumpmon.analysis.commissioning.working import losses_of
from pumpmon.analysis.power_losses import PowerLosses
from pumpmon.analysis.shared_meters.sample_shares import NO_SHARE, Share
from pumpmon.analysis.uncertainty import Band
from pumpmon.config.pumps import Pump
from pumpmon.measure.factors import as_read
from pumpmon.measure.sample import Inputs, Sample
from pumpmon.query.scope import Row, Scope
from pumpmon.record import names_of
from pumpmon.store import samples as stored
from pumpmon.store.database import Transaction
from pumpmon.store.shared_meters.sample_shares import with_shares
from pumpmon.times import END_OF_TIME

FIGURES = ("flow_gpm", "head_ft", "water_hp", "input_hp", "input_kw", "efficiency_pct", "kwh_per_kgal")
# These are taken out of their natural order, so that the released columns of a CSV keep their positions.
_LATER_FIELDS = ("power_estimated", "dead_amps_legs", "running")
_LATEST_FIELDS = ("others_running",)
SAMPLE_FIELDS = (
    *("time", "pump", "status", "reason", *FIGURES, "flow_estimated"),
    *(name for name in (*names_of(Inputs), *vars(PowerLosses())) if name not in _LATER_FIELDS + _LATEST_FIELDS),
    *_LATER_FIELDS,
    *("shared", "efficiency_uncertainty_pct", "uncertainty_from"),
    *_LATEST_FIELDS,
)
# An export holds a page of each pump's samples in memory, so the pages are smaller where there are many pumps.
_BUFFERED_SAMPLES = 20_000
_SMALLEST_PAGE, _LARGEST_PAGE = 20, 2000


def sample_row(scope: Scope, pump: Pump | None, sample: Sample, share: Share = NO_SHARE) -> Row:
    """Return a sample as a row. The caller must already have applied `share` to it, with `Share.given_to`."""
    row = {"time": scope.time(sample.time_ms), "pump": sample.pump, "status": sample.status, "reason": sample.reason}
    figures = {name: getattr(sample, name) for name in (*FIGURES, "flow_estimated", "power_estimated")}
    if share.is_withheld:
        figures |= {"efficiency_pct": None, "kwh_per_kgal": None}
    band = None
    if pump and not share.is_withheld:
        band = scope.instruments_at(sample.pump, pump, sample.time_ms).at(sample, share.inputs)
    figures |= {"shared": share.is_split, **band_fields(band, sample.efficiency_pct or 0, share.uncertainty)}
    # The inputs are given as they were read, so that an export can be imported again.
    return (
        row
        | figures
        | asdict(as_read(sample.inputs, sample.factors))
        | vars(losses_of(None if share.is_withheld else pump, sample))
    )


def band_fields(band: Band | None, efficiency_pct: float, uncertainty: float = 0.0) -> Row:
    """Return an efficiency's error band in points, and which input adds most to it."""
    if band is None:
        return {"efficiency_uncertainty_pct": None, "uncertainty_from": None}
    return {
        "efficiency_uncertainty_pct": band.points(efficiency_pct, uncertainty),
        "uncertainty_from": band.source(efficiency_pct, uncertainty),
    }


def sample_rows(tx: Transaction, scope: Scope) -> Iterator[Row]:
    """Yield the scope's samples in order of time, then of pump. A header's own samples follow its pumps'."""
    pumps = [*scope.pumps, *scope.own_headers]
    settings = {pump.name: pump.dated_settings_in(scope.config) for pump in pumps}
    page_size = min(max(_BUFFERED_SAMPLES // max(len(pumps), 1), _SMALLEST_PAGE), _LARGEST_PAGE)
    low, high = scope.low or 0, scope.high or END_OF_TIME
    streams = [with_shares(tx, pump, stored.between(tx, pump, low, high, page_size)) for pump in pumps]
    for sample, share in heapq.merge(*streams, key=lambda found: found[0].time_ms):
        dated = settings[sample.pump]
        yield sample_row(scope, dated and dated.at(sample.time_ms), share.given_to(sample), share)
