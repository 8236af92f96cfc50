"""One table, saved in the many ways that people save it, gives one result."""

import datetime as dt

import openpyxl
import pytest

from pumpmon.errors import InputError
from tests.support.importing import imported
from tests.support.station import at

START = dt.datetime(2025, 6, 13, 11, 30)
TIMES = [START + dt.timedelta(minutes=15 * step) for step in range(6)]
VALUES = [(1000.5 + 10 * step, 200.25, 60.5 + step) for step in range(6)]
RIGHT = [(at(f"{time}-05:00"), *values) for time, values in zip(TIMES, VALUES, strict=True)]
PLAIN = "{:%Y-%m-%d %H:%M}".format


def table(time=PLAIN, number=str, sep=",", header=("time", "flow", "head", "kw"), order=list):
    rows = [sep.join([time(moment), *map(number, values)]) for moment, values in zip(TIMES, VALUES, strict=True)]
    return "\n".join([sep.join(header), *order(rows)]) + "\n"


def comma(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def read(bench, content, **options):
    samples, _ = imported(bench, content, **options)
    return [(each.time_ms, each.flow_gpm, each.head_ft, each.input_kw) for each in samples]


FORMS = {
    "clean": table(),
    "BOM and CRLF": table().replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": table(sep="\t").encode("utf-16"),
    "UTF-16 with no mark": table().encode("utf-16-le"),
    "old Mac": table().replace("\n", "\r"),
    "semicolons and decimal commas": table(number=comma, sep=";"),
    "quoted thousands": table(number='"{:,}"'.format),
    "spaced thousands": table(number=lambda value: comma(value).replace(".", "\u202f"), sep=";"),
    "a preamble, units and a trailer": 'Report, 12" main\nPrinted,2025-07-01,9\n\n'
    + table().replace("\n", "\n,gpm,ft,kW\n\n", 1)
    + "Total,6153,,378\n",
    "case, spaces and units in the header": table(header=(" Time ", "FLOW (gpm)", " He ad", "kW")),
    "a header cell of two lines": table(header=("time", '"flow\n(gpm)"', "head", "kw")),
    "newest first": table(order=reversed),
    "repeated rows and header": table() + table(),
    "date and time apart": "\n".join(
        [
            "flow,Time,head,kw,Date",
            *(f"{q},{t:%H:%M:%S},{h},{p},{t:%d.%m.%Y}" for t, (q, h, p) in zip(TIMES, VALUES, strict=True)),
        ]
    ),
    "AM/PM and a short year": table("{:%-m/%-d/%y %-I:%M %p}".format),
    "a month's name": table('"{:%B %d, %Y %H:%M}"'.format),
    "a short month": table("{:%d-%b-%y %H:%M:%S}".format),
    "compact": table("{:%Y%m%d%H%M%S}".format),
    "ISO with an offset": table(lambda time: f"{time + dt.timedelta(hours=7):%Y-%m-%dT%H:%M:%S}+02:00"),
    "ISO in UTC": table(lambda time: f"{time + dt.timedelta(hours=5):%Y-%m-%dT%H:%M:%S}.000Z"),
    "a zone's letters": table("{:%Y-%m-%d %H:%M} CDT".format),
    "Excel serials": table(lambda time: f"{(time - dt.datetime(1899, 12, 30)) / dt.timedelta(1):.6f}"),
    "epoch seconds": table(lambda time: str(at(f"{time}-05:00") // 1000)),
    "epoch milliseconds": table(lambda time: str(at(f"{time}-05:00"))),
    "a row per tag": "TagName,DateTime,Value,Quality\n"
    + "".join(
        f"{tag},{t},{row[i]},192\n"
        for i, tag in enumerate(("FLOW", "head", "kw"))
        for t, row in zip(TIMES, VALUES, strict=True)
    ),
    "a last line cut short": table() + "2025-06-13 13:00,10",
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_reads_alike(bench, name):
    assert read(bench, FORMS[name]) == RIGHT


@pytest.mark.parametrize(("name", "encoding"), [("Fördermenge", "cp1252"), ("Расход", "cp1251"), ("流量", "cp932")])
def test_legacy_code_pages(bench, name, encoding):
    assert read(bench, table(header=("time", name, "head", "kw")).encode(encoding), flow_column=name) == RIGHT


def test_a_workbook_with_a_cover_sheet_and_a_sheet_a_month(bench, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Station report"])
    for part in (slice(3), slice(3, 6)):
        sheet = book.create_sheet()
        for row in (["Well 1"], [], ["Date", "Time", "flow", "head", "kw"]):
            sheet.append(row)
        for time, values in zip(TIMES[part], VALUES[part], strict=True):
            sheet.append([time.date(), time.time(), *values])
    book.save(tmp_path / "book.xlsx")
    assert read(bench, (tmp_path / "book.xlsx").read_bytes()) == RIGHT


@pytest.mark.parametrize("word", ["NAN", "1.#QNAN", "#-1", "Bad", "---", "", "#N/A", "I/O Timeout"])
def test_a_word_for_no_value_is_missing_and_not_zero(bench, word):
    assert [row[2] for row in read(bench, table().replace("200.25,62.5", f"{word},62.5"))][1:4] == [
        200.25,
        None,
        200.25,
    ]


@pytest.mark.parametrize("order", [list, reversed])
@pytest.mark.parametrize("step_min", [15, 60])
def test_the_repeated_hour_in_autumn(bench, order, step_min):
    from zoneinfo import ZoneInfo

    times = [at("2025-11-02T04:00Z") + step * step_min * 60_000 for step in range(300 // step_min)]
    rows = [
        f"{dt.datetime.fromtimestamp(t / 1000, ZoneInfo('America/Chicago')):%F %R},{i},200,60"
        for i, t in enumerate(times)
    ]
    found = read(bench, "\n".join(["time,flow,head,kw", *order(rows)]))
    assert [row[:2] for row in found] == [(time, step) for step, time in enumerate(times)]


def test_times_with_no_date_run_on_past_midnight(bench):
    found = read(bench, "t,flow,head,kw\n23:50,1,1,1\n00:05,1,1,1\n", day=dt.date(2025, 6, 1))
    assert [row[0] for row in found] == [at("2025-06-01T23:50-05:00"), at("2025-06-02T00:05-05:00")]


def test_the_order_of_day_and_month_comes_from_the_whole_file(bench):
    rows = "".join(
        f"{START.replace(day=1) + dt.timedelta(minutes=10 * step):%d/%m/%Y %R},1,1,1\n" for step in range(2000)
    )
    assert read(bench, "time,flow,head,kw\n" + rows)[0][0] == at("2025-06-01T11:30-05:00")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,flow,head,kw\n01/02/2025 10:00,1,1,1\n", r"line 2: .* --day-first or --month-first"),
        (
            "time,flow,head,kw\n13/02/2025 10:00,1,1,1\n02/14/2025 10:00,1,1,1\n",
            "line 3: .* no date with the day first",
        ),
        ("time;flow;head;kw\n2025-01-02 10:00;1,234;100;50\n", "line 2: .* --decimal"),
        ("time;flow;head;kw\n2025-01-02 10:00;1,5;1;1\n2025-01-02 10:01;1.5;1;1\n", "line 3: .* decimal mark"),
        ("time,flow,head,kw\n10:00,1,1,1\n", "add --date"),
        (table(header=("time", "flow", "haed", "kw")), 'no column "head"; the nearest are "haed"'),
        (table(header=("time", "flow", "flow", "kw")), '2 columns are named "flow"'),
        (table() + table(header=("time", "head", "flow", "kw")), "line 8: the columns change order"),
        (table(number=lambda value: str(value).replace(".", ",")), "more cells than the header"),
        (table() + "x" * 200_000, "line 8 is over the limit"),
        ("Dear reader,\nthis is a letter.\n", "no table"),
        (bytes(range(256)) * 10, "not a table"),
        (b"PK\x03\x04 but no workbook", "not a workbook"),
        ("", "is empty"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_known_is_asked_and_nothing_is_stored(bench, content, message):
    with pytest.raises(InputError, match=message):
        imported(bench, table(), content) if "nearest" not in message else imported(bench, content)
    assert bench("flow = '1 gpm'\nhead = '1 ft'\npower = '1 kW'").sql("SELECT count(*) FROM samples") == [(0,)]


def test_the_time_column_can_be_chosen(bench):
    text = "Start,End,flow,head,kw\n2025-06-01 10:00,2025-06-01 10:15,1,1,1\n"
    assert read(bench, text, time_columns=["end"])[0][0] == at("2025-06-01T10:15-05:00")


def test_a_contradicting_unit_and_skipped_lines_are_reported(bench):
    text = table(header=("time", "flow [L/s]", "head", "kw")) + "2025-06-13 12:45,1,1,1\nend\n"
    (report,) = imported(bench, text)[1].files
    assert "in L/s, but its point is in gpm" in report.warnings[0]
    assert [line[-8:] for line in report.skipped.described()] == ["(line 9)", "(line 8)"]


def test_bad_quality_is_no_value(bench):
    text = FORMS["a row per tag"].replace("62.5,192", "62.5,0").replace("head,2025-06-13 12:15:00,200.25,192\n", "")
    assert [row[2:] for row in read(bench, text)][1:5] == [(200.25, 61.5), (200.25, None), (None, 63.5), (200.25, 64.5)]


def test_files_at_different_rates_are_joined_within_a_tolerance(bench):
    fast = "time,flow,kw\n" + "".join(f"2025-06-01 10:{minute:02},900,60\n" for minute in range(50))
    slow = "time,head\n" + "".join(f"2025-06-01 10:{minute:02},{200 + minute}\n" for minute in (0, 10, 20, 40))
    samples, result = imported(bench, fast, slow)
    assert [sample.head_ft for sample in samples] == [*[200] * 10, *[210] * 10, *[220] * 10, *[None] * 10, *[240] * 10]
    assert result.notes == ["p: e.head is joined by time, within 10 min"]


def test_quality_beside_each_column(bench):
    text = "time,flow,flow quality,head,kw,kw.Quality\n"
    text += (
        "2025-06-01 10:00,900,Good,200,60,192\n2025-06-01 10:01,0,Bad,200,60,192\n2025-06-01 10:02,900,Good,200,0,0\n"
    )
    assert [row[1:] for row in read(bench, text)] == [(900, 200, 60), (None, 200, 60), (900, 200, None)]


def test_a_quality_of_0_can_be_the_good_one(bench):
    text = FORMS["a row per tag"].replace("62.5,192", "62.5,1").replace(",192", ",0")
    assert [row[3] for row in read(bench, text)][1:4] == [61.5, None, 63.5]


def test_quality_codes_in_doubt_are_asked_for(bench):
    text = FORMS["a row per tag"].replace("200.25,192", "200.25,1").replace("5.5,192", "5.5,1").replace(",192", ",0")
    with pytest.raises(InputError, match="--good-quality"):
        read(bench, text)
    assert read(bench, text, good_quality=["0", "1"]) == RIGHT


def test_a_time_column_for_each_tag(bench):
    lines = [
        f"{t},{q},{t},{h},{late},{p}"
        for t, (q, h, _), late, (_, _, p) in zip(TIMES, VALUES, TIMES[::-1], VALUES[::-1], strict=True)
    ]
    assert read(bench, "\n".join(["Time,flow,Time,head,Time,kw", *lines])) == RIGHT
