"""A utility's file gives each kWh once, or is refused by its real cause. The pump draws 50 kW: 1,200 kWh a day."""

from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from pumpmon.errors import InputError
from tests.support.importing import load_into

JUNE = int(datetime(2025, 6, 1, tzinfo=UTC).timestamp())


def pump(bench, column, where="", flow="1000 gpm"):
    point = f'[devices.u]\n{where}\n[devices.u.points]\nkwh = {{ column = "{column}", unit = "kWh", per_row = true }}'
    return bench(f'energy = "u.kwh"\nflow = "{flow}"\nhead = "200 ft"', top=f'timezone = "UTC"\n{point}')


def total(made, *files):
    load_into(made, *files)
    return made.total(start="2025-05-30", end="2025-12-01")


def readings(first_day, days, hours, kw=50, extra="", timed=True):
    seconds, start = round(3600 * hours), JUNE + round(86400 * first_day)
    return "".join(
        "<IntervalReading>"
        + f"<timePeriod><duration>{seconds}</duration><start>{at}</start></timePeriod>" * timed
        + f"{extra}<value>{round(1000 * kw * hours)}</value></IntervalReading>"
        for at in range(start, start + round(86400 * days), seconds)
    )


def feed(*blocks, kind="<uom>72</uom>", sites=None):
    entries = (
        f'<entry><link rel="self" href="/UsagePoint/{site}/MeterReading/1/IntervalBlock/{at}"/>'
        f"<IntervalBlock>{block}</IntervalBlock></entry>"
        for at, (block, site) in enumerate(zip(blocks, sites or "7" * len(blocks), strict=True))
    )
    return f"<feed><entry><ReadingType>{kind}</ReadingType></entry>{''.join(entries)}</feed>"


OVERLAPS = {
    "quarters within hours": ([(0, 10, 1), (8, 2, 0.25)], 12_000),
    "days between hours": ([(0, 2, 1), (2, 6, 24), (8, 2, 1)], 12_000),
    "days under hours with a gap": ([(0, 2, 1), (0, 10, 24), (8, 2, 1)], 12_000),
    "one slow day within two months": ([(0, 60, 720), (40, 1, 1, 20)], 72_000),
    "three lengths": ([(0, 30, 720), (3, 4, 24), (4.5, 1, 1)], 36_000),
    "hours that straddle two days": ([(0, 2, 24), (0.5 + 1 / 48, 1, 1)], 2_400),
    "the same twice": ([(0, 2, 24), (0, 1.5, 1), (0, 2, 24), (0, 1.5, 1)], 2_400),
}


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("case", OVERLAPS)
def test_green_button_intervals_of_several_lengths_count_once(bench, case, apart):
    series, kwh = OVERLAPS[case]
    blocks = [readings(*each) for each in series]
    files = map(feed, blocks) if apart else [feed(*blocks)]
    assert total(pump(bench, "delivered"), *files)["kwh"] == approx(kwh)


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("case", ["quarters within hours", "days between hours", "days under hours with a gap"])
def test_intervals_of_several_lengths_beside_a_log_of_flow(bench, case, minutes):
    series, kwh = OVERLAPS[case]
    times = (datetime(2025, 6, 1) + timedelta(minutes=at) for at in range(0, 10 * 1440 + 1, minutes))
    flow = "\n".join(["time,flow", *(f"{time},{1000 + at % 3}" for at, time in enumerate(times))])
    found = total(pump(bench, "delivered", flow="d.flow"), feed(*(readings(*each) for each in series)), flow)
    assert (found["kwh"], found["gallons"]) == approx((kwh, 1001 * 14_400), rel=0.001)


@pytest.mark.parametrize(("minutes", "logged_days"), [(15, 8), (60, 8), (60, 2), (120, 8)])
def test_a_long_period_among_hours_is_set_against_its_mean_flow(bench, minutes, logged_days):
    """The pump runs for the first half of each day. Only one day's hours are given, within a reading for 8 days."""
    times = [datetime(2025, 6, 1) + timedelta(minutes=at) for at in range(0, logged_days * 1440 + 1, minutes)]
    flow = "\n".join(["time,flow", *(f"{time},{(1000 + at % 3) * (time.hour < 12)}" for at, time in enumerate(times))])
    energy = feed(readings(0, 8, 192, kw=25), readings(1, 0.5, 1), readings(1.5, 0.5, 1, kw=0))
    found = total(pump(bench, "delivered", flow="d.flow"), energy, flow)
    assert (found["kwh"], found["gallons"]) == approx((4800, 1001 * 720 * logged_days), rel=0.003)


def test_the_hours_within_a_month_keep_their_own_energy(bench):
    made = pump(bench, "delivered")
    load_into(made, feed(readings(0, 30, 720), readings(10, 1, 1, kw=20)))
    days = {row["start"][5:10]: row["kwh"] for row in made.history("day")}
    assert (days["06-11"], days["06-20"]) == approx((480, (36_000 - 480) / 29))


@pytest.mark.parametrize("daily_kw", [40, 60])
def test_a_day_at_odds_with_its_hours_makes_no_false_peak(bench, daily_kw):
    found = total(pump(bench, "delivered"), feed(readings(0, 1, 24, daily_kw), readings(0, 23 / 24, 1)))
    assert (found["kwh"], found["peak_kw"]) == approx((23 * 50, 50))


def test_days_that_overlap_by_an_hour_both_count_whole(bench):
    assert total(pump(bench, "delivered"), feed(readings(0, 1, 24), readings(23 / 24, 1, 24)))["kwh"] == approx(2400)


@pytest.mark.parametrize(
    ("tag", "code", "column"),
    [
        ("flowDirection", 0, "delivered"),
        ("flowDirection", 4, "net"),
        ("flowDirection", 20, "total"),
        ("accumulationBehaviour", 0, "delivered"),
    ],
)
def test_green_button_reading_types(bench, tag, code, column):
    text = feed(readings(0, 1, 1), kind=f"<uom>72</uom><{tag}>{code}</{tag}>")
    assert total(pump(bench, column), text)["kwh"] == approx(1200)


HOURLY = "<uom>72</uom><intervalLength>3600</intervalLength>"
FIRST_DAY = f"<interval><duration>86400</duration><start>{JUNE}</start></interval>"
FORECAST = "<ReadingQuality><quality>12</quality></ReadingQuality>"


def test_readings_with_no_period_follow_from_their_blocks_start(bench):
    made = pump(bench, "delivered")
    load_into(made, feed(FIRST_DAY + readings(0, 1, 1, timed=False), kind=HOURLY))
    assert {row["start"][5:10]: row["kwh"] for row in made.history("day") if row["kwh"]} == approx({"06-01": 1200})


def test_forecasts_are_left_out(bench):
    text = feed(readings(0, 1, 1) + readings(1, 1, 1, extra=FORECAST), readings(0, 30, 720, extra=FORECAST))
    assert total(pump(bench, "delivered"), text)["kwh"] == approx(1200)


TWO_SITES = feed(readings(0, 2, 1), readings(1.9, 2, 1, kw=10), sites="78")


def test_where_picks_a_usage_point(bench):
    assert total(pump(bench, "delivered", 'where = { UsagePoint = "8" }'), TWO_SITES)["kwh"] == approx(480)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TWO_SITES, 'which UsagePoint is the pump\'s, "7" or "8"'),
        (feed(readings(0, 1, 1), kind="<uom>169</uom>"), "not in Wh"),
        (feed(readings(0, 1, 1), kind=f"{HOURLY}<accumulationBehaviour>3</accumulationBehaviour>"), "Behaviour is 3"),
        (feed(readings(0, 1, 1), kind=f"{HOURLY}<flowDirection>2</flowDirection>"), "flowDirection is 2"),
        (feed(readings(0, 1, 1), kind=f"{HOURLY}<flowDirection>4</flowDirection>"), 'the nearest are "net"'),
        (feed(readings(0, 1, 1), kind=f"{HOURLY}<defaultQuality>12</defaultQuality>"), "are forecasts"),
        (feed(readings(0, 1, 1, timed=False)), "no timePeriod"),
        (feed(FIRST_DAY + readings(0, 0.5, 1, timed=False), kind=HOURLY), "do not fill"),
        (feed(), "no IntervalReading"),
    ],
    ids=lambda value: value[:20],
)
def test_green_button_is_refused_by_its_cause(bench, text, words):
    with pytest.raises(InputError, match=words):
        load_into(pump(bench, "delivered"), text)


def channel(meter="M1", minutes=30, unit="KWH", nmi="6001", suffix="E1"):
    return f"200,{nmi},E1,1,{suffix},N1,{meter},{unit},{minutes},"


def day(number, values=(25,) * 48, updated=10, quality="A"):
    return f"300,202506{number:02},{','.join(map(str, values))},{quality},,,202506{updated}000000,"


def nem12(*records):
    return "\n".join(["100,NEM12,202507010000,A,B", *records, "900"])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("meter", "minutes"), [("M1", 30), ("M1", 15), ("", 30)])
def test_a_corrected_day_in_another_file_stands(bench, order, meter, minutes):
    week = nem12(channel(), *map(day, range(2, 8)), day(8, [5] * 48, quality="S14"))
    correction = nem12(channel(meter, minutes), day(8, [50 * minutes / 60] * (1440 // minutes), updated=20))
    assert total(pump(bench, "E1"), *[week, correction][::order])["kwh"] == approx(8400)


OLD_HALF, NEW_HALF = [25] * 24 + [0] * 24, [0] * 24 + [25] * 24
METER_CHANGES = {
    "zeros": ([day(3, OLD_HALF)], [channel("M2"), day(3, NEW_HALF, 11)]),
    "nulls": (
        [day(3, OLD_HALF, quality="V"), "400,1,24,A,,", "400,25,48,N,,"],
        [channel(), day(3, NEW_HALF, 11, "V"), "400,1,24,N,,", "400,25,48,A,,"],
    ),
    "no serial number changes": ([day(3, OLD_HALF)], [channel(), day(3, NEW_HALF)]),
    "within an interval, to a faster meter": (
        [day(3, [25] * 24 + [10] + [0] * 23)],
        [channel("M2", 15), day(3, [0] * 48 + [2.5] + [12.5] * 47, 11)],
    ),
}


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("case", METER_CHANGES)
def test_both_meters_count_on_the_day_of_a_change(bench, case, apart):
    old, new = [channel(), day(2), *METER_CHANGES[case][0]], METER_CHANGES[case][1]
    files = [nem12(*old), nem12(*new), nem12(*new)] if apart else [nem12(*old, *new)]
    found = total(pump(bench, "E1"), *files)
    assert (found["kwh"], found["peak_kw"]) == approx((2400, 50))


def test_nem12_needs_no_100_record_and_may_have_blank_lines(bench):
    records = ["", channel(), day(2, quality="V"), "", "400,1,24,N,,", channel(unit="KVARH", suffix="Q1"), day(2)]
    assert total(pump(bench, "E1"), "\n".join(records))["kwh"] == approx(600)


@pytest.mark.parametrize(
    ("records", "words"),
    [
        ([channel(unit="kVAh"), day(2)], '"E1" is in kVAh'),
        ([channel(), day(2), channel(unit="kW"), day(3)], '"E1" is in kW,'),
        ([channel(), day(2), channel(nmi="6002"), day(3)], 'which NMI is the pump\'s, "6001" or "6002"'),
        ([channel(), day(31)], "line 3: this 300 record"),
        ([channel()], "no 300 record"),
    ],
)
def test_nem12_is_refused_by_its_cause(bench, records, words):
    with pytest.raises(InputError, match=words):
        load_into(pump(bench, "E1"), nem12(*records))


def two_tables_a_day(received_from=0):
    """Three days by the quarter hour, with 50 kW delivered and 4 kW received."""
    lines = ["Energy Usage Information", '"For location: WELL 2"', ""]
    for number in range(3):
        starts = [datetime(2025, 6, 13 + number) + timedelta(minutes=15 * at) for at in range(96)]
        for way, kwh in [("Delivered", 12.5), ("Received", 1.0)][: 1 + (number >= received_from)]:
            lines.append(f'"Data for period starting: {starts[0]}  for 24 hours"')
            lines.append(f"Energy  {way} time period,Usage {way}(Real energy in kilowatt-hours),Reading quality")
            lines += [*(f'"{at} to {at + timedelta(minutes=15)}","{kwh}",""' for at in starts), ""]
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("column", "received_from", "kwh"),
    [("Usage Delivered", 0, 3600), ("Usage Received", 0, 288), ("Usage Received", 2, 96)],
)
def test_the_column_picks_among_a_days_tables(bench, column, received_from, kwh):
    assert total(pump(bench, column), two_tables_a_day(received_from))["kwh"] == approx(kwh)


def test_one_pump_may_use_both_tables(bench):
    points = [
        f'{way} = {{ column = "Usage {way}", unit = "kWh", per_row = true }}' for way in ("delivered", "received")
    ]
    wiring = 'energy = ["u.delivered", "-u.received"]\nflow = "1000 gpm"\nhead = "200 ft"'
    made = bench(wiring, top="\n".join(['timezone = "UTC"', "[devices.u.points]", *points]))
    assert total(made, two_tables_a_day())["kwh"] == approx(3600 - 288)


def test_a_note_among_the_rows_starts_no_table(bench):
    rows = [f"2025-06-13 {hour:02}:00,50,480" for hour in range(24)]
    lines = ["Time,kwh,volts", *rows[:8], "Time,kwh,volts", *rows[8:16], "Time was set,by the operator", *rows[16:], ""]
    assert total(pump(bench, "kwh"), "\n".join(lines))["kwh"] == approx(1200)
