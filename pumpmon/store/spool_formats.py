"""Reads a spool's samples and states in any released format.

Each shows its format by its shape, so one spool may hold several formats.
"""

from typing import Any

from pumpmon.measure.sample import Inputs, Members, Sample
from pumpmon.times import HOUR_MS

_FIELDS_OF_FORMAT_1 = """pump time_ms status reason flow_gpm head_ft input_kw specific_gravity flow_estimated powered
started step_ms gap_ms instant_head_ft instant_kw counted_kwh counted_kwh_ms filled_kwh_ms counted_gal counted_gal_ms
filled_gal_ms inputs""".split()  # noqa: SIM905


def read_sample(row: list[Any]) -> Sample:
    is_old = len(row) == len(_FIELDS_OF_FORMAT_1)
    # A row may lack the last fields, which were added after it was written and so take their defaults.
    fields = dict(zip(_FIELDS_OF_FORMAT_1 if is_old else Sample._fields, row, strict=False))
    fields["inputs"] = Inputs(*fields["inputs"])
    if fields.get("members"):
        fields["members"] = Members.from_lists(fields["members"])
    return Sample(**fields, lane=None) if is_old else Sample(**fields)


def read_state(state: dict[str, Any]) -> dict[str, Any]:
    """Returns a pump's measuring state in the present format. Only format 1 has the key "clock_ms"."""
    if "clock_ms" not in state:
        return state
    peak_gpm, peak_kw, psi, gauge_is_dead = state["screen"]
    counters = dict(state["counters"])
    now_ms = state["clock_ms"]
    discords = counters.pop("discords", {})
    return {
        "time_ms": state["time_ms"],
        "clock": (now_ms, now_ms, 0),
        "runs": (state["powered"], 0, True),
        "habits": {"usual": [peak_gpm, peak_kw, 0.0, 0.0, psi], "frozen": {}, "zeros": [], "dead_gauge": gauge_is_dead},
        "counters": {
            key: {
                "counter": _counter_of_format_1(saved, now_ms),
                "comparison": [discords.get(key), None, now_ms],
                "ahead": saved[3],  # in kWh or gallons: what a rate has given since the level
            }
            for key, saved in counters.items()
            if saved
        },
    }


def _counter_of_format_1(saved: list[Any], now_ms: int) -> dict[str, Any]:
    identity, level, fastest_per_ms, _, filled_ms, level_ms, _, moved_ms = saved
    since_ms = now_ms - min(level_ms, moved_ms)
    return {
        "identity": identity,
        "level": level,
        "moves": [fastest_per_ms * HOUR_MS, 0.0, True, True, [], 0],
        "evidence": [0, 0, min(since_ms, max(now_ms - level_ms, HOUR_MS))],
        "account": [max(now_ms - level_ms - filled_ms, 0)],  # the time that nothing has accounted for
    }
