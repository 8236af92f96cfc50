"""What the logbook says of the explanations for a pump's trouble."""

from pumpmon.analysis.diagnosis.table import Answers, Circumstances, Trouble
from pumpmon.measure.soundings import Sounding
from pumpmon.store import logbook
from pumpmon.store.database import Transaction
from pumpmon.store.logbook import FOUND, RULED_OUT, Entry
from pumpmon.store.pumps import StoredPump, pumps_named
from pumpmon.times import DAY_MS, YEAR_MS

_WELL_INTO_A_DROP_MS = 14 * DAY_MS  # The start of a slow drop is known only to about this.
_FRESH_MS = 45 * DAY_MS  # Wells are commonly sounded each month.
_FAR_SHARE, _FAR_AT_LEAST = 0.15, 5.0  # of the level before, and in ft or psi


def answered(
    tx: Transaction, pump: StoredPump, known: Circumstances, since_ms: int | None, time_ms: int
) -> Circumstances:
    """Add the answers for the trouble that began at `since_ms`, as it stands at `time_ms`.

    With no `since_ms`, the trouble is a shortfall against another pump or a curve, which has no start.
    """
    # A station's trouble may be answered at any of its pumps, and a pump's at its station.
    related = (pump.pump.members if pump.pump else ()) or [pump.header_name or pump.name]
    ids = {pump.id, *(each.id for each in pumps_named(tx, set(related) - {pump.name}).values())}
    latest = {
        entry.key or "": entry.kind
        for entry in logbook.entries(tx, ids, [RULED_OUT, FOUND])
        if _is_about(entry, since_ms, time_ms)
    }
    ruled_out = {name for name, kind in latest.items() if kind == RULED_OUT}
    if known.constants and _has_been_sounded(tx, pump, known, since_ms, time_ms):
        ruled_out.add("assumed_head")
    found = frozenset(name for name, kind in latest.items() if kind == FOUND)
    return known._replace(answers=Answers(frozenset(ruled_out), found))


def _is_about(entry: Entry, since_ms: int | None, time_ms: int) -> bool:
    if since_ms is None:
        return entry.drop_ms is None and entry.time_ms > time_ms - YEAR_MS
    return entry.time_ms >= since_ms and (entry.drop_ms or entry.time_ms) <= time_ms


def _has_been_sounded(
    tx: Transaction, pump: StoredPump, known: Circumstances, since_ms: int | None, time_ms: int
) -> bool:
    """Say whether the trouble has outlasted a sounding of the head's one constant."""
    if known.trouble is Trouble.FALL_WITHIN_RUNS:  # One sounding says nothing of how the level falls in a run.
        return False
    from_ms = time_ms - _FRESH_MS
    if since_ms is not None:  # A drop may begin at a sounding, as the level moves on from there.
        from_ms = since_ms + min((time_ms - since_ms) // 2, _WELL_INTO_A_DROP_MS)
    key, soundings = known.constants[0], logbook.soundings(tx, pump)
    if len(known.constants) > 1:
        return False
    constant = getattr(pump.pump.at(time_ms), key, None) if pump.pump else None
    earlier = [constant, *(each.value for each in soundings)]
    return any(
        from_ms <= each.time_ms <= time_ms + _FRESH_MS and each.key == key and not _may_be_the_cause(each, last)
        for each, last in zip(soundings, earlier, strict=False)
    )


def _may_be_the_cause(sounding: Sounding, last: object) -> bool:
    """A sounding that takes much from the head makes a drop if it, or the level before it, is wrong."""
    if not isinstance(last, float):
        return False
    less_head = last - sounding.value if sounding.key == "lift" else sounding.value - last
    return less_head > max(_FAR_SHARE * abs(last), _FAR_AT_LEAST)
