"""Home Assistant's discovery messages. The units are spelled as its sensor classes require."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from pumpmon import __version__, units


class _Sensor(NamedTuple):
    field: str
    name: str
    device_class: str | None
    us_unit: str
    metric_unit: str
    decimals: int = 1
    state_class: str = "measurement"


_SENSORS = (
    _Sensor("efficiency_pct", "Efficiency", None, "%", "%"),
    _Sensor("expected_efficiency_pct", "Expected efficiency", None, "%", "%"),
    _Sensor("kwh_per_kgal", "Energy per volume", None, "kWh/kgal", "kWh/m³", decimals=3),
    _Sensor("flow_gpm", "Flow", "volume_flow_rate", "gal/min", "m³/h"),
    _Sensor("head_ft", "Head", "distance", "ft", "m"),
    _Sensor("input_kw", "Power", "power", "kW", "kW"),
    _Sensor("total_kwh", "Energy", "energy", "kWh", "kWh", state_class="total_increasing"),
    _Sensor("total_gallons", "Water", "water", "gal", "m³", decimals=0, state_class="total_increasing"),
)


def messages(
    name: str, kind: str, state_topic: str, availability_topic: str, system: units.System, expires_s: int
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield a topic and a message for each entity of a pump or a station."""
    # An id allows only some characters. The hash keeps apart names that differ only in those that are replaced.
    digest = hashlib.sha256(state_topic.encode()).hexdigest()[:8]
    node = f"pumpmon_{re.sub(r'[^A-Za-z0-9-]+', '_', name).strip('_')}_{digest}"
    common = {
        "state_topic": state_topic,
        "availability_topic": availability_topic,
        "expire_after": expires_s,
        "device": {"identifiers": [node], "name": name, "manufacturer": "pumpmon", "model": kind},
        "origin": {"name": "pumpmon", "sw_version": __version__},
    }

    def entity(component: str, key: str, template: str, **own: Any) -> tuple[str, dict[str, Any]]:
        message = common | {"unique_id": f"{node}_{key}", "value_template": f"{{{{ {template} }}}}"}
        message |= {option: value for option, value in own.items() if value is not None}
        return f"homeassistant/{component}/{node}/{key}/config", message

    for each in _SENSORS:
        yield entity(
            "sensor",
            each.field,
            f"value_json.{units.field(each.field, system)[0]}",
            name=each.name,
            device_class=each.device_class,
            unit_of_measurement=each.us_unit if system == "us" else each.metric_unit,
            state_class=each.state_class,
            suggested_display_precision=each.decimals,
        )
    yield entity("sensor", "status", "'stale' if value_json.stale else value_json.status", name="Status")
    yield entity(
        "binary_sensor", "alert", "'ON' if value_json.open_alerts else 'OFF'", name="Alert", device_class="problem"
    )
