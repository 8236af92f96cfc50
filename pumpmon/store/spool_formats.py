"""Reads a spool's samples and states in any released format.

Each shows its format by its shape, so one spool may hold several formats.
"""

from typing import Any

from pumpmon.measure.sample import Inputs, Members, Sample
from pumpmon.record import names_of
from pumpmon.times import HOUR_MS

_FIELDS_OF_FORMAT_1 = """pump time_ms status reason flow_gpm head_ft input_kw specific_gravity flow_estimated powered
started step_ms gap_ms instant_head_ft instant_kw counted_kwh counted_kwh_ms filled_kwh_ms counted_gal counted_gal_ms
filled_gal_ms inputs""".split()  # noqa: SIM905


def read_sample(row: list[Any]) -> Sample:
    is_old = len(row) == len(_FIELDS_OF_FORMAT_1)
    # A row may lack the last fields, which were added after it was written and so take their defaults.
    fields = dict(zip(_FIELDS_OF_FORMAT_1 if is_old else names_of(Sample), row, strict=False))
    fields["inputs"] = Inputs(*fields["inputs"])
    if fields.get("members"):
        fields["members"] = Members.from_lists(fields["members"])
    return Sample(**fields, lane=None) if is_old else Sample(**fields)


def read_state(state: dict[str, Any]) -> dict[str, Any]:
    """Returns a pump's measuring state in the present format."""
    if "clock_ms" in state:
        state = _state_of_format_1(state)
    if "counters" not in state:
        return state
    learned = state.get("habits")
    parts = _checks_of_format_3(learned) if learned and "parts" not in learned else {}
    positions = {}
    for key, saved in state["counters"].items():
        counter = saved["counter"]
        name = f"{key} {counter['identity']}"
        fastest_per_hour, count, *_ = counter["moves"]
        parts[f"counter {name}"] = {"fastest": fastest_per_hour / HOUR_MS} | ({"count": count} if count else {})
        disputed, warned, _ = saved["comparison"]
        parts[f"comparison {name}"] = {"disputed": disputed, "warned": warned, "has_had_a_rate": bool(disputed)}
        if counter["level"] is not None:
            open_ms, filled_ms, filled, ahead = counter.get("account") or (0, 0, 0.0, 0.0)
            position = counter["level"], open_ms, filled, filled_ms, ahead, saved.get("settled", 0.0)
            positions[key] = (counter["identity"], *position)
    return {key: state[key] for key in ("time_ms", "clock", "runs")} | {
        "positions": positions,
        "habits": {"parts": parts},
    }


def _checks_of_format_3(learned: dict[str, Any]) -> dict[str, Any]:
    def named(names: str, values: list[Any]) -> dict[str, Any]:
        return dict(zip(names.split(), values, strict=False))

    usual = "peak_gpm peak_kw head_ft efficiency discharge_psi least_kwh_per_gal most_kwh_per_gal"
    parts = {
        "usual": named(usual, learned["usual"]),
        "all zeros": named("alive_at_rest counts since_ms is_certain", learned["zeros"]),
        "dead gauge": {"is_dead": learned["dead_gauge"]},
    }
    for name, (reading, behaviours) in learned["frozen"].items():
        parts[f"frozen {name}"] = named("value changed_ms repeated_ms rest_ms is_frozen is_cause", reading) | {
            "behaviours": [named("liveliness longest_rest_ms is_fine changes rests", each) for each in behaviours]
        }
    return parts


def _state_of_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Returns the state in the shape of format 3."""
    peak_gpm, peak_kw, psi, gauge_is_dead = state["screen"]
    saved = dict(state["counters"])
    now_ms = state["clock_ms"]
    discords = saved.pop("discords", {})
    counters = {}
    for key in filter(saved.get, saved):
        identity, level, fastest_per_ms, filled, filled_ms, level_ms, *_ = saved[key]
        account = max(now_ms - level_ms - filled_ms, 0), 0, 0.0, 0.0
        counters[key] = {
            "counter": {
                "identity": identity,
                "level": level,
                "moves": [fastest_per_ms * HOUR_MS, 0],
                "account": account,
            },
            "comparison": [discords.get(key), None, now_ms],
            "settled": filled,  # The ledger cannot replace what release 1.0 added up.
        }
    return {
        "time_ms": state["time_ms"],
        "clock": (now_ms, now_ms, 0),
        "runs": (state["powered"], 0, True),
        "habits": {"usual": [peak_gpm, peak_kw, 0.0, 0.0, psi], "frozen": {}, "zeros": [], "dead_gauge": gauge_is_dead},
        "counters": counters,
    }
