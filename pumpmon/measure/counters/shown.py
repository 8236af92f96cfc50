"""What only counters can say of a pump: whether it runs, and at what rates."""

from collections.abc import Sequence

from pumpmon.measure.counters.counter import State
from pumpmon.measure.counters.marks import Tally
from pumpmon.measure.counters.meter import Meter
from pumpmon.measure.counters.pace import ENOUGH, LONGEST_WINDOW_MS, Mean
from pumpmon.measure.sample import FINE_STEP_MS, FLOW, POWER, Rates
from pumpmon.measure.usual import Usual
from pumpmon.record import Record
from pumpmon.times import HOUR_MS

_STEADY = 0.1  # A counter keeps its pace if its last move is within this share of its mean.


class Shown(Record, frozen=True):
    """The rates that a sample shows."""

    rates: Rates
    window_ms: int = 0  # that they are means over, if they are
    waiting_for: int = 0  # which of them a sound counter has yet to give
    waiting: str | None = None


def is_moving(meter: Meter, now: Tally, usual: Usual, idle_kw: float) -> bool:
    """Say whether a counter is going at the pace of a running pump."""
    pace = meter.pace
    if pace is None or now.ms - meter.counter.marks[-1].tally.ms > pace.overdue_ms:
        return False
    if meter.is_volume:
        return usual.is_flowing(pace.likely_per_hour * meter.worth / 60)
    return pace.least_per_hour * meter.worth > idle_kw


def runs_by_its_counters(meters: Sequence[Meter], now: Tally, usual: Usual, idle_kw: float) -> bool | None:
    read = [meter for meter in meters if meter.is_read]
    prompt = [meter for meter in read if meter.is_sound and not meter.counter.refresh.is_slow]
    if any(is_moving(meter, now, usual, idle_kw) for meter in prompt or read):
        return True
    has_told = any(meter.is_sound and (meter.rest_ms(now) or meter.counter.moved) for meter in read)
    has_just_changed = [meter for meter in read if not meter.rest_ms(now)]
    is_too_soon = any(meter.counter.held or meter.pace is None for meter in has_just_changed)
    return False if has_told and not is_too_soon else None


def shown_rates(momentary: Rates, used: Sequence[Meter], now: Tally, powered: bool | None) -> Shown:
    """Return the momentary rates, with those that the counters in `used` give, and the others averaged beside them."""
    per_hour: dict[int, float] = {}
    beside = None
    # The windows of two counters that are not of the same time agree only while the pump is steady.
    must_be_steady = len(used) > 1 and bool(powered) and not _are_of_one_time(used[0], used[1], now)
    for meter in used:
        mean = meter.mean(now, powered is False) if powered or not meter.counter.refresh.is_slow else None
        if mean and (not must_be_steady or _keeps_its_pace(meter, mean)):
            per_hour[meter.rate_flag], beside = mean.per_hour * meter.worth, beside or mean
        elif _counts_nothing(meter, now, powered):
            per_hour[meter.rate_flag] = 0.0
    # The rates are shown together or not at all, so that they are of one time.
    awaited = [meter.rate_flag for meter in used if meter.is_sound or powered is False]
    if any(flag not in per_hour for flag in awaited):
        counts = min(*(int(meter.window_counts) for meter in used), ENOUGH - 1)
        return Shown(momentary, waiting_for=sum(awaited), waiting=f"counted {counts} of {ENOUGH} for a rate")
    if beside and powered:
        pairs = zip(momentary, beside.beside, strict=True)
        momentary = Rates._make(value if value is None or mean is None else mean for value, mean in pairs)
    rates = Rates(
        flow_gpm=per_hour[FLOW] / 60 if FLOW in per_hour else momentary.flow_gpm,
        head_ft=momentary.head_ft,
        input_kw=per_hour.get(POWER, momentary.input_kw),
    )
    return Shown(rates, window_ms=beside.span_ms if beside else 0)


def _are_of_one_time(first: Meter, second: Meter, now: Tally) -> bool:
    if first.counter.refresh.is_slow or second.counter.refresh.is_slow:
        return False
    span_ms = first.window_ms
    ends_apart_ms = first.rest_ms(now) - second.rest_ms(now)
    starts_apart_ms = ends_apart_ms + span_ms - second.window_ms
    return abs(ends_apart_ms) + abs(starts_apart_ms) <= _STEADY * span_ms


def _keeps_its_pace(meter: Meter, mean: Mean) -> bool:
    pace, window = meter.pace, meter.window
    if pace is None or window is None:
        return False
    if not window.refresh.is_slow and mean.span_ms <= pace.took_ms <= FINE_STEP_MS:  # One move may hold the start.
        return False
    by_timing = min(window.step_ms, FINE_STEP_MS) / pace.took_ms if window.refresh.is_slow else 0.0
    by_a_count = window.one_count * HOUR_MS / pace.took_ms
    return abs(pace.likely_per_hour - mean.per_hour) <= min(_STEADY + by_timing, 0.5) * mean.per_hour + by_a_count


def _counts_nothing(meter: Meter, now: Tally, powered: bool | None) -> bool:
    """No count is only an upper limit on the power of a pump that seems to be on, but it does mean no flow."""
    counter = meter.counter
    if powered:
        return meter.is_volume and counter.state is State.STUCK
    waited_ms = counter.refresh.lag_ms if counter.refresh.is_slow else LONGEST_WINDOW_MS
    return meter.rest_ms(now) >= waited_ms and meter.is_sound and meter.is_overdue(now)
