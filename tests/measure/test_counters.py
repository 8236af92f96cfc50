import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pumpmon.config.devices import Point
from pumpmon.measure.counters import Counter, Witness

KWH = Point(address=0, type="float32", unit="kWh")
WIDE = Point(address=0, type="uint32", unit="count")
NARROW = Point(address=0, type="uint16", unit="count")


def amounts(point, values, worth=0.001, step_ms=10_000):
    """What each reading adds, in counts; or in kWh for a kWh point."""
    worth = 1 if point is KWH else worth
    counter = Counter(point, worth, 1000)
    counts = [counter.update(at * step_ms, value, Witness()) for at, value in enumerate(values)]
    return [count.amount / worth if count else 0 for count in counts]


@pytest.mark.parametrize(
    ("point", "values", "total"),
    [
        pytest.param(KWH, [3737.0, 0, 0, 3737.4], 0.4, id="drops to zero and returns"),
        pytest.param(KWH, [3737.0, *[0] * 50, 3750.0], 13, id="stays at zero for long"),
        pytest.param(KWH, [0, 3737.0, 3737.2, 3737.4], 0.4, id="the first reading is the glitch"),
        pytest.param(KWH, [3737.0, 3737.2, 3737.1999, 3737.4], 0.4, id="rounding takes it back a little"),
        pytest.param(WIDE, [900000, 3, 5, 8], 5, id="is reset"),
        pytest.param(NARROW, [65530, 4], 10, id="wraps"),
        pytest.param(NARROW, [40000, 40010, 3, 13], 20, id="is reset, as a wrap would be too much"),
        pytest.param(NARROW, [40000, 40100, *[0] * 200, 10], 110, id="is reset and rests"),
        pytest.param(WIDE, [100, 110, 1_000_120, 130, 140], 40, id="jumps up and comes back"),
        pytest.param(WIDE, [100, 110, 900, 130, 140], 40, id="jumps up a little and comes back"),
        pytest.param(WIDE, [100, 110, 1_000_120, 1_000_120, 140], 40, id="jumps up for two polls"),
        pytest.param(WIDE, [100, 110, 5_000_000, 5_000_010], 20, id="the meter is replaced"),
        pytest.param(WIDE, [100, 102, 104, 400, 700, 1000], 900, id="the pump starts after idling"),
        pytest.param(WIDE, [100, None, None, 130], 30, id="is not read for a while"),
        pytest.param(Point(address=0, type="int16", unit="count"), [32760, -32766], 10, id="a signed one wraps"),
        pytest.param(Point(address=0, type="uint32", rollover=10**6, unit="count"), [999_995, 5], 10, id="rolls over"),
    ],
)
def test_a_counter_that(point, values, total):
    added = amounts(point, values)
    assert sum(added) == approx(total, abs=1e-6)
    assert min(added) >= 0


def test_a_counter_that_could_have_gone_round_unseen_adds_nothing():
    counter = Counter(NARROW, 0.001, 1000)
    for time_ms, value in ((0, 0), (10_000, 500)):
        counter.update(time_ms, value, Witness())
    assert counter.update(10_000_000, 700, Witness()).amount == 0
    assert counter.update(10_010_000, 1200, Witness()).amount == approx(0.5)


@given(
    st.integers(0, 65535),
    st.lists(st.tuples(st.integers(20, 50), st.sampled_from([None] * 6 + ["unread", "zero", "high"])), min_size=1),
)
def test_totals_are_exact_through_wraps_and_lone_glitches(start, steps):
    # Each odd reading is followed by a good one, which is what shows it to be odd.
    steps = [(40, None), (40, None), *itertools.chain.from_iterable((step, (30, None)) for step in steps)]
    true = list(itertools.accumulate(count for count, _ in steps))
    values = []
    for total, (_, fault) in zip(true, steps, strict=True):
        value = (start + total) % 65536
        glitch = {"unread": None, "zero": 0 if 500 < value < 65000 else None, "high": (value + 30000) % 65536}
        values.append(glitch.get(fault, value))
    assert sum(amounts(NARROW, values)) == approx(true[-1] - true[0])
