import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pumpmon.config.devices import Point
from pumpmon.measure.counters.counter import Counter, Others
from pumpmon.measure.counters.marks import Claim, Tally
from pumpmon.measure.counters.register import Bounds, Register
from pumpmon.measure.sample import Rates, Tick

KWH = Point(address=0, type="float32", unit="kWh")
WIDE = Point(address=0, type="uint32", unit="count")
NARROW = Point(address=0, type="uint16", unit="count")
SIGNED = Point(address=0, type="int16", unit="count")
SIX_DIGITS = Point(address=0, type="uint32", rollover=10**6, unit="count")


def claims_of(point, readings):
    """`readings` are times and values. A count is 1 Wh, and the motor could be of up to 1000 kW."""
    counter = Counter(Register.of(point, Bounds(*(kw / 3_600_000 for kw in (2, 1000, 5000)))))
    tally, claims, last_ms = Tally(), [], 0
    for time_ms, value in readings:
        tick = Tick(time_ms, time_ms - last_ms, min(time_ms - last_ms, 30_000))
        tally, last_ms = tally.after(tick, Rates(), True, False, value is not None), time_ms
        claims.append(counter.update(tick, value, Others(tally, 1 if point is KWH else 0.001, True, 0, 0, False)))
    return claims


def amounts(point, values):
    """What each reading adds, in counts; or in kWh for a kWh point."""
    return [claim.amount if claim else 0 for claim in claims_of(point, zip(itertools.count(0, 10_000), values))]


@pytest.mark.parametrize(
    ("point", "values", "total"),
    [
        pytest.param(KWH, [3736.6, 3736.8, 3737.0, 0, 0, 3737.4], 0.8, id="drops to zero and returns"),
        pytest.param(KWH, [3737.0, *[0] * 50, 3750.0, 3750.3], 13.3, id="stays at zero for long"),
        pytest.param(KWH, [0, 3737.0, 3737.2, 3737.4, 3737.6], 0.6, id="the first reading is the glitch"),
        pytest.param(KWH, [3737.0, 3737.2, 3737.1999, 3737.4], 0.4, id="rounding takes it back a little"),
        pytest.param(WIDE, [899996, 899998, 900000, 3, 5, 8], 9, id="is reset"),
        pytest.param(NARROW, [65510, 65520, 65530, 4], 30, id="wraps"),
        pytest.param(NARROW, [39990, 40000, 40010, 3, 13], 30, id="is reset, as a wrap would be too much"),
        pytest.param(NARROW, [39900, 40000, 40100, *[0] * 200, 10], 210, id="is reset and rests"),
        pytest.param(WIDE, [90, 100, 110, 1_000_120, 130, 140], 50, id="jumps up and comes back"),
        pytest.param(WIDE, [90, 100, 110, 900, 130, 140], 50, id="jumps up a little and comes back"),
        pytest.param(WIDE, [90, 100, 110, 1_000_120, 1_000_120, 140], 50, id="jumps up for two polls"),
        pytest.param(WIDE, [90, 100, 110, 5_000_000, 5_000_010], 30, id="the meter is replaced"),
        pytest.param(WIDE, [100, 102, 104, 400, 700, 1000], 900, id="the pump starts after idling"),
        pytest.param(WIDE, [100, None, None, 130, 140], 40, id="is not read for a while"),
        pytest.param(SIGNED, [32740, 32750, 32760, -32766], 30, id="a signed one wraps"),
        pytest.param(SIX_DIGITS, [999_975, 999_985, 999_995, 5], 30, id="rolls over"),
    ],
)
def test_a_counter_that(point, values, total):
    added = amounts(point, values)
    assert sum(added) == approx(total, abs=1e-6)
    assert min(added) >= 0


def test_a_counter_that_could_have_gone_round_unseen_adds_nothing():
    readings = [(0, 0), (10_000, 500), (20_000, 1000), (10_000_000, 1200), (10_010_000, 1700), (10_020_000, 2200)]
    assert claims_of(NARROW, readings)[3:] == [None, Claim(500, 10_000), Claim(500, 10_000)]


@given(
    st.integers(0, 65535),
    st.lists(st.tuples(st.integers(20, 50), st.sampled_from([None] * 6 + ["unread", "zero", "high"])), min_size=1),
)
def test_totals_are_exact_through_wraps_and_lone_glitches(start, steps):
    # Each odd reading is followed by a good one, which is what shows it to be odd.
    steps = [(40, None), (40, None), (40, None), *itertools.chain.from_iterable((step, (30, None)) for step in steps)]
    true = list(itertools.accumulate(count for count, _ in steps))
    values = []
    for total, (_, fault) in zip(true, steps, strict=True):
        value = (start + total) % 65536
        glitch = {"unread": None, "zero": 0 if 500 < value < 65000 else None, "high": (value + 30000) % 65536}
        values.append(glitch.get(fault, value))
    assert sum(amounts(NARROW, values)) == approx(true[-1] - true[0])
