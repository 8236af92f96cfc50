import gzip
import io
import resource
import zipfile
from datetime import date, timedelta

import openpyxl
import pytest
from pytest import approx

from pumpmon.errors import InputError
from tests.support.importing import imported, load_into
from tests.support.process import run
from tests.support.station import PLAIN

DAILY = """timezone = "America/Chicago"
[devices.f.points]
kwh = { column = "kwh", unit = "MWh", per_row = true }
gal = { column = "gal", unit = "kgal", per_row = true }
"""
AMOUNTS = 'energy = "f.kwh"\nvolume = "f.gal"\nhead = "200 ft"'


def days(numbers):
    """From 1 March 2025, through the start of daylight saving. Day n uses 500 + n kWh and as many thousand gallons."""
    lines = (f"{date(2025, 3, 1) + timedelta(n)},{(500 + n) / 1000},{500 + n}" for n in numbers)
    return "\n".join(["date,kwh,gal", *lines])


@pytest.mark.parametrize("order", [1, -1])
def test_amounts_count_once_through_a_missing_day_a_second_file_and_a_recompute(tmp_path, bench, order):
    made, first, second = bench(AMOUNTS, top=DAILY), [0, 1, 2, 3, 5, 6, 7, 8, 9], range(10, 20)
    for numbers in (first, second)[::order]:
        load_into(made, days(numbers))
    true = [None if n == 4 else 500 + n for n in range(20)]
    assert [row["kwh"] for row in made.history("day")][:20] == approx(true)
    run(tmp_path, "recompute")
    assert (made.total()["kwh"], made.total()["kwh_per_kgal"]) == approx((sum(filter(None, true)), 1))


def test_amounts_stamped_at_the_end_belong_to_the_day_before(bench):
    made = bench(AMOUNTS, top=DAILY)
    load_into(made, days(range(1, 6)), stamped="end")
    assert [(row["start"][:10], row["kwh"]) for row in made.history("day")][:2] == [
        ("2025-03-01", approx(501)),
        ("2025-03-02", approx(502)),
    ]


def test_a_counter_in_end_stamped_rows_keeps_its_own_times(bench):
    made = bench('flow = "d.flow"\nhead = "d.head"\nenergy = "d.kwh"')
    lines = [f"2025-06-02 {hour:02}:00,{1000 + hour},200,{9000 + 60 * hour}" for hour in range(1, 13)]
    load_into(made, "\n".join(["Period ending,flow,head,kwh", *lines]))
    hours = made.history("hour")
    assert (hours[0]["kwh"], hours[0]["gallons"], hours[11]["kwh"]) == approx((None, 60_060, 60))


def test_a_total_that_is_cleared_each_day_is_still_a_counter(bench):
    made = bench('flow = "d.flow"\nhead = "d.head"\nenergy = "d.kwh"')
    lines = [f"2025-06-{2 + at // 24:02} {at % 24:02}:00,{1000 + at % 7},200,{60 * (at % 24)}" for at in range(120)]
    assert load_into(made, "\n".join(["time,flow,head,kwh", *lines])).outcomes[0].stored == 120


def test_words_before_the_first_number_and_a_heading_on_two_lines(bench):
    lines = [f"2025-06-02 {at // 60:02}:{at % 60:02},No Good Data,No Good Data,No Good Data" for at in range(1200)]
    samples, _ = imported(bench, "\n".join(['time,"flow\n(gpm)",head,kw', *lines, "2025-06-02 20:00,990,200,50"]))
    assert (len(samples), samples[-1].flow_gpm) == (1201, 990)


def test_an_unclear_value_column_is_a_question(bench):
    lines = [f"2025-06-02 00:0{at},{tag},{900 + at},{990 + at}" for at in range(3) for tag in ("flow", "head", "kw")]
    text = "\n".join(["time,tag,Min,Mean", *lines])
    with pytest.raises(InputError, match=r'"Min" or "Mean"\? Say with --value-column'):
        imported(bench, text)
    samples, result = imported(bench, text, value_column="mean")
    assert (samples[0].flow_gpm, 'values from "Mean"' in " ".join(result.files[0].understood)) == (990, True)


def test_the_report_ends_with_the_totals_and_warns_of_unlikely_ones(tmp_path, bench):
    bench(PLAIN)
    lines = [f"2025-06-02 {hour:02}:00,990,{20 + hour / 1000},50" for hour in (0, 1, 2, 3, 4, 5, 23)]
    (tmp_path / "a.csv").write_text("\n".join(["time,flow,head,kw", *lines]))
    done = run(tmp_path, "import", "a.csv", "--dry-run")
    assert done.stdout.split()[-6:] == ["p", "300.0", "356,400", "0.842", "7.5", "26.1"]  # 6 hours of the 23
    assert all(words in done.stderr for words in ("coverage is only 26 %; the rows have gaps", "7.5 % is unlikely"))


def in_a_zip(data):
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as files:
        files.writestr("a.csv", data)
    return archive.getvalue()


def with_a_wild_date():
    book = openpyxl.Workbook()
    for row in (["time", "flow", "head", "kw"], [45_810.5, 1, 1, 1], [-1e20, 1, 1, 1]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = "yyyy-mm-dd hh:mm"
    book.save(file := io.BytesIO())
    return file.getvalue()


TABLE = b"time,flow,head,kw\n2025-06-02 00:00,1,1,1\n"
ENTITIES = b'<?xml version="1.0"?><!DOCTYPE feed [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><feed>&b;</feed>'


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gzip.compress(TABLE) + gzip.compress(b"\n" * 10**7) * 300, "unpacks to over the limit"),
        (lambda: in_a_zip(TABLE + b"\n" * 4 * 10**7), "unpacks to over the limit"),
        (lambda: gzip.compress(TABLE + b"1" * 10**6), "over the limit of 100,000 characters"),
        (lambda: gzip.compress(TABLE * 50)[:-20], "cannot be unpacked"),
        (lambda: ENTITIES, "defines XML entities"),
        (lambda: b"<?xml version='1.0'?><feed><entry>", "is not sound XML"),
        (lambda: b"100,NEM12\n200,6001,E1,1,E1,N1,1,kWh,30,\n300,20250313,1,2,A\n", "line 3: this 300 record"),
        (with_a_wild_date, "date cell"),
    ],
)
def test_refusals_need_little_memory_and_time(tmp_path, bench, make, words):
    def capped():
        resource.setrlimit(resource.RLIMIT_DATA, (600 << 20, 600 << 20))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    bench(PLAIN)
    (tmp_path / "file").write_bytes(make())
    assert words in run(tmp_path, "import", "file", status=2, preexec_fn=capped).stderr
