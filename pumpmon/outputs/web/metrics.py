"""The latest figures in Prometheus's format."""

import math
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pumpmon.measure.sample import IMPLAUSIBLE, STATUSES
from pumpmon.query.scope import Row
from pumpmon.query.status import devices_by_collector

# These are left out while a pump's sample is stale or implausible, so that it cannot pass for the present.
_READINGS = {
    "flow_gpm": "Flow in US gallons a minute.",
    "head_ft": "Head in feet.",
    "input_kw": "Input power in kW.",
    "efficiency_pct": "Wire-to-water efficiency in percent.",
    "expected_efficiency_pct": "The baseline's efficiency at this operating point, in percent.",
    "kwh_per_kgal": "Energy in kWh for 1000 US gallons.",
    "flow_estimated": "1 if the flow is an estimate.",
    "power_estimated": "1 if the power rests on a set figure.",
}
_STATE = {
    "age_s": ("sample_age_seconds", "The age of the latest sample."),
    "stale": ("stale", "1 if the latest sample is overdue."),
    "open_alerts": ("open_alerts", "Alerts that are open."),
    "waiting_samples": ("spool_samples", "Samples waiting in the spool of this pump's collector."),
    "lost_samples": ("lost_samples", "Samples that this pump's collector could not keep."),
    "rejected_samples": ("rejected_samples", "Samples of this pump's collector that the database refused."),
}


class _Pumps(Collector):
    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows

    def collect(self) -> Iterator[Metric]:
        fresh = [row for row in self._rows if not row["stale"]]
        for field, about in _READINGS.items():
            yield _gauge(field, about, field, [row for row in fresh if row["status"] != IMPLAUSIBLE])
        for field, (name, about) in _STATE.items():
            yield _gauge(name, about, field, self._rows)
        statuses = GaugeMetricFamily(
            "pumpmon_status", "1 for the pump's present status.", labels=("pump", "station", "status")
        )
        for row in fresh:
            for each in STATUSES:
                statuses.add_metric((row["pump"], row["station"] or "", each), row["status"] == each)
        yield statuses
        errors = CounterMetricFamily("pumpmon_device_errors", "Failed reads.", labels=("collector", "device", "kind"))
        for key, device in devices_by_collector(self._rows).items():
            for kind in ("timeouts", "refusals", "link_errors"):
                errors.add_metric((*key, kind), device[kind])
        yield errors


def _gauge(name: str, about: str, field: str, rows: list[Row]) -> Metric:
    gauge = GaugeMetricFamily(f"pumpmon_{name}", about, labels=("pump", "station"))
    for row in rows:
        if row[field] is not None and math.isfinite(row[field]):
            gauge.add_metric((row["pump"], row["station"] or ""), row[field])
    return gauge


def exposition(rows: list[Row]) -> bytes:
    """Return the text that Prometheus reads, from the rows of `status`."""
    registry = CollectorRegistry()
    registry.register(_Pumps(rows))
    return generate_latest(registry)
